"""These meta-features are conjunctions of small bucketed fields.

A row's fields are packed into one code, and a pair's into another. A conjunction reads row fields,
pair fields, or both, so exp(A) is the product of three factors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snm.adjust.leave_one_out.weights import LARGEST_ADJUSTMENT
from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.hashing import conjoin, fingerprint, slot
from snm.text.ids import MARKS

NAME = "cache"
WEIGHT_SLOTS = 1 << 23
FIELD_BITS = 6
FIELD_MAX = (1 << FIELD_BITS) - 1
LARGEST_FACTOR = LARGEST_ADJUSTMENT / 3
_MEMO = 1 << 15
_FIRST_WORD = len(MARKS)


class Factor(NamedTuple):
    """It holds the conjunctions over one code: each has its name's hash and the bits it reads."""

    salts: Array
    masks: Array

    def values(self, codes: Array, weights: Array) -> Array:
        values = np.empty(len(codes))
        _put_values(self, codes, weights, values)
        return values


class Scheme:
    """It takes fields in the order of their bits, and conjunctions as names joined by spaces.

    The name `type` stands for the feature's type, which is the cache.
    """

    def __init__(
        self, row: Sequence[str], pair: Sequence[str], conjunctions: Sequence[str]
    ) -> None:
        masks = [(name, _mask(name, row), _mask(name, pair)) for name in conjunctions]
        self._shift = max(by_pair for _, by_row, by_pair in masks if by_row).bit_length()
        factors: list[list[tuple[str, int]]] = [[], [], []]
        for name, by_row, by_pair in masks:
            if by_row and by_pair:
                factors[2].append((name, by_row << self._shift | by_pair))
            else:
                factors[bool(by_pair)].append((name, by_row or by_pair))
        self._by_row, self._by_pair, self._by_both = (
            Factor(
                np.array([fingerprint(name.replace("type", NAME)) for name, _ in each], np.uint64),
                np.array([mask for _, mask in each], np.int64),
            )
            for each in factors
        )

    def adjustments(self, weights: Array, row_codes: Array, row: Array, pair_codes: Array) -> Array:
        """Returns exp(A) for each pair, where `row` is its index among the row codes."""
        product = self._by_row.values(row_codes, weights)[row]
        product *= self._by_pair.values(pair_codes, weights)
        crossed = row_codes[row] << self._shift | pair_codes & (1 << self._shift) - 1
        product *= self._by_both.values(crossed, weights)
        return product


def _mask(conjunction: str, fields: Sequence[str]) -> int:
    names = conjunction.split()
    return sum(FIELD_MAX << FIELD_BITS * i for i, field in enumerate(fields) if field in names)


@inline
def octave(value: float) -> int:
    """Returns ⌊log2 value⌋, read from the float's exponent."""
    return int(np.float64(value).view(np.int64) >> 52) - 1023


@inline
def field(index: int, value: int) -> int:
    return min(max(value, 0), FIELD_MAX) << FIELD_BITS * index


@inline
def rank_bucket(word: int) -> int:
    """Returns the octave of a word's frequency rank, which is its id. Each mark has its own."""
    return int(word) if word < _FIRST_WORD else _FIRST_WORD + octave(word - _FIRST_WORD + 1)


@inline
def _slot(factor: Factor, conjunction: int, code: int) -> int:
    return slot(conjoin(factor.salts[conjunction], code & factor.masks[conjunction]), WEIGHT_SLOTS)


@kernel
def _put_values(factor: Factor, codes: Array, weights: Array, values: Array) -> None:
    size = min(_MEMO, len(codes))
    known, memo = np.full(size, -1, np.int64), np.empty(size)
    for i in range(len(codes)):
        at = slot(np.uint64(codes[i]) * np.uint64(0x9E3779B97F4A7C15), size)
        if known[at] != codes[i]:
            total = 0.0
            for conjunction in range(len(factor.salts)):
                total += weights[_slot(factor, conjunction, codes[i])]
            known[at] = codes[i]
            memo[at] = math.exp(min(max(total, -LARGEST_FACTOR), LARGEST_FACTOR))
        values[i] = memo[at]
