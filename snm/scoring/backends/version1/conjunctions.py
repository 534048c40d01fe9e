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

    The name `type` stands for the feature's type.
    """

    def __init__(
        self, row: Sequence[str], pair: Sequence[str], conjunctions: Sequence[str]
    ) -> None:
        self._row, self._pair = list(row), list(pair)
        self._factors: list[list[tuple[str, int]]] = [[], [], []]
        masks = [(name, _mask(name, row), _mask(name, pair)) for name in conjunctions]
        self._row_mask = self._pair_mask = 0
        for _, row_mask, pair_mask in masks:
            if row_mask and pair_mask:
                self._row_mask |= row_mask
                self._pair_mask |= pair_mask
        self._shift = self._pair_mask.bit_length()
        assert self._shift + self._row_mask.bit_length() < 64, "list crossed fields first"
        for name, row_mask, pair_mask in masks:
            assert set(name.split()) <= {"type", *row, *pair}, name
            if row_mask and pair_mask:
                self._factors[2].append((name, row_mask << self._shift | pair_mask))
            else:
                self._factors[bool(pair_mask)].append((name, row_mask or pair_mask))

    def factors(self, type_name: str) -> list[Factor]:
        """Returns the factors over row codes, pair codes and cross codes."""
        return [
            Factor(
                np.array([fingerprint(n.replace("type", type_name)) for n, _ in factor], np.uint64),
                np.array([mask for _, mask in factor], np.int64),
            )
            for factor in self._factors
        ]

    def cross(self, row_codes: Array, pair_codes: Array) -> Array:
        """Returns each pair's cross code, from its row's code and its own."""
        return (row_codes & self._row_mask) << self._shift | pair_codes & self._pair_mask

    def adjustments(
        self, type_name: str, weights: Array, row_codes: Array, row: Array, pair_codes: Array
    ) -> Array:
        """Returns exp(A) for each pair, where `row` is its index among the row codes."""
        by_row, by_pair, by_both = self.factors(type_name)
        product = by_row.values(row_codes, weights)[row]
        product *= by_pair.values(pair_codes, weights)
        product *= by_both.values(self.cross(row_codes[row], pair_codes), weights)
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
