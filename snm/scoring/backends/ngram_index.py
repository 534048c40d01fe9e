"""This hash table of n-grams scores a back-off model fast.

An n-gram's key is the slot of its prefix and its last word, so keys are exact. Unigram `w` is slot
`w`. The table is one array, which may be a memory-mapped file.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from snm import limits
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.text.blocks import Events

_LOAD = 0.7
_AHEAD = 16
_MIX = np.uint64(0x9E3779B97F4A7C15)
MOST_NGRAMS = int((1 << 32) * _LOAD)
"""This limit applies to each order."""


class NGramIndex(NamedTuple):
    keys: Array
    """Slot `i` has its key at `2 * i`."""
    numbers: Array
    """This is the same memory as floats. Slot `i` has log10 at `4 * i + 2`, then its back-off."""
    bounds: Array
    """These say where each order's slots start."""

    @staticmethod
    def bytes_for(counts: Sequence[int]) -> int:
        return 16 * int(_bounds(counts)[-1])

    @classmethod
    def over(cls, memory: Array, counts: Sequence[int]) -> "NGramIndex":
        """`memory` is bytes: zeros for a new index."""
        return cls(memory.view(np.uint64), memory.view(np.float32), _bounds(counts))

    def add(self, ngrams: Array, log10: Array, backoffs: Array, of_prefix: bool = False) -> None:
        """Insert n-grams of one order, whose prefixes are in already. With `of_prefix`, the
        back-offs are those of the prefixes."""
        log10, backoffs = (np.ascontiguousarray(values, np.float32) for values in (log10, backoffs))
        slots = np.empty(len(ngrams), np.int64)
        _add(self, np.ascontiguousarray(ngrams), log10, backoffs, of_prefix, slots)

    def frozen(self) -> "NGramIndex":
        """Make it read-only like a mapped file, so that kernels compile for one array type."""
        self.keys.flags.writeable = self.numbers.flags.writeable = False
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the memory once, although two arrays view it."""
        return _unpickle, (self.keys, self.bounds)

    def score(self, events: Events) -> tuple[Array, Array]:
        logs, lengths = np.empty(len(events.ids)), np.empty(len(events.ids), np.int64)
        _score(self, events.ids, events.depth, logs, lengths)
        return logs[events.at], lengths[events.at]


def _unpickle(keys: Array, bounds: Array) -> NGramIndex:
    return NGramIndex(keys, keys.view(np.float32), bounds.copy()).frozen()


def _bounds(counts: Sequence[int]) -> Array:
    return np.cumsum([0, counts[0], *(int(count / _LOAD) + 2 for count in counts[1:])])


@inline
def key_of(prefix: Any, word: Any) -> np.uint64:
    return np.uint64((prefix + 1) << limits.WORD_BITS | word)


@inline
def home(key: np.uint64, start: int, stop: int) -> int:
    hashed = (key ^ key >> np.uint64(limits.WORD_BITS)) * _MIX >> np.uint64(32)
    return start + int(np.int64(hashed * np.uint64(stop - start) >> np.uint64(32)))


@inline
def probe(keys: Array, key: np.uint64, start: int, stop: int) -> int:
    """Returns the key's slot, or the empty one where it would go."""
    at = home(key, start, stop)
    while keys[np.uint64(2 * at)] and keys[np.uint64(2 * at)] != key:
        at = at + 1 if at + 1 < stop else start
    return at


@kernel
def _add(
    index: NGramIndex, ngrams: Array, log10: Array, backoffs: Array, of_prefix: bool, slots: Array
) -> None:
    keys, numbers, bounds = index
    order = ngrams.shape[1]
    for line in range(len(ngrams)):
        slots[line] = ngrams[line, 0]
    for column in range(1, order):
        start, stop = bounds[column], bounds[column + 1]
        for line in range(len(ngrams)):
            if line + _AHEAD < len(ngrams):
                later = key_of(slots[line + _AHEAD], ngrams[line + _AHEAD, column])
                prefetch(keys, 2 * home(later, start, stop))
            if of_prefix and column == order - 1:
                numbers[4 * slots[line] + 3] = backoffs[line]
            key = key_of(slots[line], ngrams[line, column])
            slots[line] = probe(keys, key, start, stop)
            if column == order - 1:
                keys[2 * slots[line]] = key
                numbers[4 * slots[line] + 2] = log10[line]
    for line in range(len(ngrams)):
        if order == 1:
            numbers[4 * slots[line] + 2] = log10[line]
        if not of_prefix:
            numbers[4 * slots[line] + 3] = backoffs[line]


@kernel
def _score(index: NGramIndex, ids: Array, depth: Array, logs: Array, lengths: Array) -> None:
    """Score all tokens one order at a time, so that the look-ups of an order overlap in time."""
    keys, numbers, bounds = index
    ends, slots = np.empty(len(ids), np.int64), np.empty(len(ids), np.int64)
    count = 0
    for i in range(len(ids)):
        if ids[i] < bounds[1]:
            logs[i], lengths[i] = numbers[4 * np.int64(ids[i]) + 2], 1
            ends[count], slots[count] = i, ids[i]
            count += i + 1 < len(ids) and depth[i + 1] >= 1
    for order in range(2, len(bounds)):
        start, stop = bounds[order - 1], bounds[order]
        contexts, count = count, 0
        for j in range(contexts):
            if j + _AHEAD < contexts:
                later = key_of(slots[j + _AHEAD], ids[ends[j + _AHEAD] + 1])
                prefetch(keys, 2 * home(later, start, stop))
                prefetch(keys, 2 * slots[j + _AHEAD])
            i, context = ends[j] + 1, slots[j]
            at = probe(keys, key_of(context, ids[i]), start, stop)
            if keys[2 * at]:
                logs[i], lengths[i] = numbers[4 * at + 2], order
                ends[count], slots[count] = i, at
                count += i + 1 < len(ids) and depth[i + 1] >= order
            else:
                logs[i] += numbers[4 * context + 3]
