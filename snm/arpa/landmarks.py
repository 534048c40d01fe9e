"""Find landmarks: the n-grams at which an ARPA file may be cut into parts.

A hash of its words makes an n-gram a landmark, so the same ones are found however the n-grams are
shared out. A landmark of a wide spacing is also one of every narrower spacing.
"""

import itertools

import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.tables.ranges import KeyRange
from snm.tables.records import sort_records

SPACING = 1 << 14
"""One n-gram in so many is a landmark. Compression starts afresh there, which costs under 1%."""
_IN_A_PART = 256
"""With this many landmarks in each, parts differ in size by about 6%."""
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def spacing_for(part: int) -> int:
    """Returns a spacing for parts of this many n-grams."""
    return max(part // _IN_A_PART, SPACING)


def find_landmarks(records: Array, spacing: int) -> Array:
    """Returns the numbers of the landmarks among records of words and one cost."""
    is_landmark = np.empty(len(records), np.bool_)
    _find(records, np.uint64((2**64 - 1) // spacing), is_landmark)
    return np.flatnonzero(is_landmark)


def ranges_between(landmarks: Array, ngrams: int, size: int) -> list[KeyRange]:
    """Cut so many n-grams at some of their landmarks, into ranges of at most about `size`."""
    parts = min(-(-ngrams // size), len(landmarks))
    if parts < 2:
        return [KeyRange()]
    ordered = sort_records(landmarks, range(landmarks.shape[1]))
    cuts = [(), *map(tuple, ordered[np.arange(1, parts) * len(ordered) // parts].tolist())]
    return [*itertools.starmap(KeyRange, itertools.pairwise(cuts)), KeyRange(cuts[-1])]


@kernel
def _find(records: Array, limit: np.uint64, is_landmark: Array) -> None:
    for line in range(len(records)):
        hashed = _MULTIPLIER
        for column in range(records.shape[1] - 1):
            hashed = (
                hashed ^ hashed >> np.uint64(32) ^ np.uint64(records[line, column])
            ) * _MULTIPLIER
        is_landmark[line] = hashed <= limit
