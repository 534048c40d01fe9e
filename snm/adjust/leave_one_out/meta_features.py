"""These are the paper's meta-features, for the leave-one-out estimator.

A pair has ten *stems*: nothing, the feature's identity, its type and the two buckets of C[f], each
alone and joined with the target. A stem hashes to a slot of the weight table. Its conjunction with
bucket k of C[f,t] is the slot k + 1 further on, which is mostly in the same cache line.
"""

import math
from typing import Any

import numpy as np

from snm.kernels.compiled import Array, inline
from snm.kernels.hashing import conjoin, slot

STEMS = 10
BUCKETS = 64
IDENTITY_BITS = 56
"""A feature's fingerprint has this many bits. The 8 bits beside them can name its type."""

_COUNT_SALT = 0x5F3C1A7E9B2D4C68


@inline
def buckets(count: float) -> tuple[int, float]:
    """Returns ⌊log2 count⌋, and the weight of the bucket above it. Its own weight is the rest.

    The paper's pseudocode gives both buckets weight 0 at a power of two; here the lower gets 1.
    """
    if count <= 2:
        return int(count) - 1, 0.0
    log = math.log2(count)
    return int(log), log - int(log)


@inline
def identity(keys: Array, line: int, type_hash: Any, word_fingerprints: Array) -> Any:
    """Returns a feature's fingerprint, from its type and the spelling of its words."""
    hashed = np.uint64(type_hash)
    for column in range(keys.shape[1] - 1):
        hashed = conjoin(hashed, word_fingerprints[keys[line, column]])
    return hashed >> np.uint64(64 - IDENTITY_BITS)


@inline
def put_row_stems(stems: Array, feature: Any, type_hash: Any, bucket: int) -> None:
    stems[0] = 0
    stems[1] = conjoin(type_hash, feature)
    stems[2] = type_hash
    stems[3] = conjoin(_COUNT_SALT, bucket)
    stems[4] = conjoin(_COUNT_SALT, bucket + 1)


@inline
def put_slots(slots: Array, line: int, stems: Array, target: Any, size: int) -> None:
    for stem in range(STEMS // 2):
        slots[line, stem] = slot(stems[stem], size - BUCKETS)
        slots[line, stem + STEMS // 2] = slot(conjoin(stems[stem], target), size - BUCKETS)


@inline
def stem_value(stem: int, upper: float) -> float:
    """`upper` is the weight of C[f]'s upper bucket."""
    kind = stem % (STEMS // 2)
    return 1.0 if kind < 3 else 1.0 - upper if kind == 3 else upper


@inline
def weigh(weights: Array, stride: int, slots: Array, line: int, upper: float, shift: int) -> float:
    """Returns θ · meta-features, over the stems (`shift` 0) or their conjunctions with a bucket."""
    total = 0.0
    for stem in range(STEMS):
        if stem or shift:
            total += (
                stem_value(stem, upper) * weights[np.uint64((slots[line, stem] + shift) * stride)]
            )
    return total


@inline
def weigh_count(
    weights: Array, stride: int, slots: Array, line: int, upper: float, bucket: int, rest: float
) -> float:
    """Returns the part of A that depends on C[f,t], given its `buckets`."""
    total = (1.0 - rest) * weigh(weights, stride, slots, line, upper, bucket + 1)
    if rest:
        total += rest * weigh(weights, stride, slots, line, upper, bucket + 2)
    return total
