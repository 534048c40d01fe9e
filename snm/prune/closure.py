"""Rank the candidates so that any number of the best is a valid model.

An n-gram needs its prefix and its suffix, and any other entry its parent's entry. So each
candidate lends its score to all that it needs, and among equal scores the shorter n-gram wins.

In:  a branch's scores.
Out: for each table, records of (feature, target, score, score without the passages); merged, the
     same with priorities for scores, where no two priorities are likely to be equal.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from snm.features import NGram
from snm.features.base import FeatureType
from snm.kernels.compiled import Array, kernel
from snm.kernels.hashing import conjoin, fingerprint
from snm.tables.branch import Level
from snm.tables.merging import combine_records
from snm.tables.records import max_records, with_counters

_TIE_BITS = 27
_LAST_RANK = 31


class Candidates:
    """It yields each table's index, and the best score that one branch gives each of its pairs."""

    def __init__(self, floor: int) -> None:
        self._floor = max(floor, 1)
        self._needed: dict[int, list[Array]] = {}

    def add(self, level: Level, scores: Array, without: Array) -> Iterator[tuple[int, Array]]:
        """N-grams are held back, since later levels add to them."""
        floor, needed = self._floor, self._needed
        chosen = np.flatnonzero((scores >= floor) | (without >= floor))
        keys = level.rows.keys[level.owned].take(chosen, 0)
        records = with_counters(keys, scores[chosen], without[chosen])
        if isinstance(level.table.type, NGram):
            needed[level.index] = [records]
            return
        yield level.index, records
        assert level.parent is not None
        if width := level.parent.index:
            parents = _best(records, [*range(width), level.rows.width])
            needed[width] = [keep_best(np.concatenate([*needed[width], parents]))]

    def ngrams(self) -> Iterator[tuple[int, Array]]:
        needed = self._needed
        for width in range(max(needed, default=0), 0, -1):
            records = keep_best(np.concatenate(needed.pop(width)))
            yield width, records
            if width > 1:
                suffixes, prefixes = [*range(width - 1), width], [*range(1, width), 0]
                needed[width - 1] += [_best(records, suffixes), _best(records, prefixes)]


def keep_best(records: Array) -> Array:
    """Merge sorted runs of records, keeping the highest scores of each key."""
    return combine_records(records, records.shape[1] - 4, largest=True)


def prioritise(kind: FeatureType, records: Array) -> None:
    """Replace merged scores by priorities."""
    rank = kind.adjacent if isinstance(kind, NGram) else _LAST_RANK
    ties = np.empty(len(records), np.int64)
    _hash_keys(records, kind.width + 1, np.uint64(fingerprint(kind.name)), ties)
    # A score fills only the low half of its number, and moves to the high one.
    records[:, -3::2] = records[:, -4::2]
    records[:, -4::2] = (ties | (_LAST_RANK - rank) << _TIE_BITS)[:, None]


def _best(records: Array, key: Iterable[int]) -> Array:
    return max_records(records, list(key), [records.shape[1] - 4, records.shape[1] - 2])


@kernel
def _hash_keys(records: Array, columns: int, salt: np.uint64, hashes: Array) -> None:
    for line in range(len(records)):
        hashed = salt
        for column in range(columns):
            hashed = conjoin(hashed, records[line, column])
        hashes[line] = hashed >> np.uint64(64 - _TIE_BITS)
