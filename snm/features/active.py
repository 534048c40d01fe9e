"""Hash each feature that is active at one event, inside a kernel.

It finds what the types' `extract` gives, for a scorer that takes one word at a time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from snm import limits
from snm.features import AnyFeatureType, ClassGram, SentenceSkip, SkipGram, TaggedNGram
from snm.features.sentence_skip import remote_ends
from snm.features.skip_gram import is_repeat
from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.hashing import conjoin
from snm.text.ids import NO_TAG

_KIND, _ADJACENT, _REMOTE, _SKIPS = range(4)
_NGRAM, _TAGGED, _CLASSES, _SKIP, _LAST_WORDS, _ANY_WORDS = range(6)


class Shapes(NamedTuple):
    numbers: Array
    """Each line has a type's kind, adjacent words, remote words, and longest skip plus one."""
    wanted: Array
    """It says which skip lengths each type has."""
    classes: Array
    most_active: int

    @classmethod
    def of(cls, types: Sequence[AnyFeatureType], classes: Array) -> "Shapes":
        numbers = np.zeros((len(types), 4), np.int64)
        wanted = np.zeros((len(types), limits.SKIP + 1), np.bool_)
        for line, kind in enumerate(types):
            skips = list(getattr(kind, "skips", []))
            remote = getattr(kind, "remote", 0)
            numbers[line] = _kind(kind), kind.adjacent, remote, max(skips, default=0) + 1
            wanted[line, skips] = True
        return cls(numbers, wanted, np.array(classes), sum(kind.most_active for kind in types))


def _kind(kind: AnyFeatureType) -> int:
    if isinstance(kind, SentenceSkip):
        return _ANY_WORDS if kind.words == "any" else _LAST_WORDS
    return {TaggedNGram: _TAGGED, ClassGram: _CLASSES, SkipGram: _SKIP}.get(type(kind), _NGRAM)


@kernel
def hash_features(line: int, keys: Array, starts: Array, hashes: Array) -> None:
    """Hash the feature of each stored row. `line` is the index of their type."""
    for row in range(len(hashes)):
        hashed = _seed(line)
        for column in range(keys.shape[1] - 1):
            hashed = conjoin(hashed, keys[starts[row], column])
        hashes[row] = hashed


@inline
def _seed(line: int) -> Any:
    return conjoin(1, line)


@inline
def _fold(hashed: Any, ids: Array, last: int, count: int) -> Any:
    for i in range(count):
        hashed = conjoin(hashed, ids[np.uint64(last - i)])
    return hashed


@inline
def hash_active(
    shapes: Shapes, ids: Array, at: int, depth: int, tag: int, ends: Array, hashes: Array
) -> int:
    """Hash the active features, n-grams first, and return their number. `ends` is a scratch buffer
    as long as `hashes`."""
    numbers, count = shapes.numbers, 0
    for line in range(len(numbers)):
        kind, adjacent = numbers[line, _KIND], numbers[line, _ADJACENT]
        remote, found = numbers[line, _REMOTE], 0
        if adjacent + remote * (kind == _CLASSES) > depth or (kind == _TAGGED and tag == NO_TAG):
            continue
        hashed = _fold(_seed(line), ids, at - 1, adjacent)
        if kind <= _CLASSES:
            for i in range(remote):
                hashed = conjoin(hashed, shapes.classes[ids[at - 1 - adjacent - i]])
            hashes[count] = conjoin(hashed, tag) if kind == _TAGGED else hashed
            count += 1
        elif kind == _SKIP:
            for skip in range(1, min(numbers[line, _SKIPS], depth - remote - adjacent + 1)):
                last = at - adjacent - skip - 1
                if shapes.wanted[line, skip] and not is_repeat(ids, last, remote, ends, found):
                    ends[found] = last
                    found += 1
        else:
            wanted = shapes.wanted[line][: numbers[line, _SKIPS]]
            found = remote_ends(ids, at - depth, remote, wanted, kind == _ANY_WORDS, ends)
        for i in range(found):
            if at - (ends[i] - remote + 1) <= limits.REACH:
                hashes[count] = _fold(hashed, ids, ends[i], remote)
                count += 1
    return count
