"""The adjustment A is one hidden layer of rectified units over a row's and a pair's fields.

    A = offset + v · max(0, U · row fields + W · pair fields + b)

A network is an array of [feature type, line, unit]. Fields are small whole numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.lanes import LANES, add, add_product, dot, larger, load, spread
from snm.kernels.logarithm import exp, log2
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import read_parquet, write_parquet

ROW_FIELDS, PAIR_FIELDS = 24, 16
BIAS = ROW_FIELDS + PAIR_FIELDS
OUTPUT, OFFSET, LINES = BIAS + 1, BIAS + 2, BIAS + 3
"""These lines follow those of U and W. The offset is the first number of its line."""
UNITS = LANES
_LARGEST = np.float32(12)
"""|A| is cut to this, so that values stay finite on any fields."""
_AS_FLOAT = np.arange(256, dtype=np.uint8).view(np.int8).astype(np.float32)
"""This maps a field's byte to a float. Unlike a conversion, it leaves the vector units free."""

TOTAL_FIELD, TOTAL_STEPS = ROW_FIELDS - 1, 4
"""A row of recent words ends with the log of the counted rows' total, which says how sure they
are."""
YES = 32
"""This is the value of a field that is true, or of a share that is whole."""


class Coded(NamedTuple):
    """It holds rows and their pairs as the network's input fields."""

    starts: Array
    masses: Array
    """This is each pair's value before it is adjusted."""
    rows: Array
    pairs: Array

    @classmethod
    def empty(cls, starts: Array, masses: Array) -> "Coded":
        rows = np.zeros((len(starts) - 1, ROW_FIELDS), np.int8)
        return cls(starts, masses, rows, np.zeros((len(masses), PAIR_FIELDS), np.int8))

    def adjusted(self, network: Array, kind: int) -> Array:
        """Returns each pair's mass times exp(A)."""
        values = np.empty(len(self.masses))
        _adjust(self, network, kind * LINES, values)
        return values


def save_network(folder: Folder, network: Array) -> StoredFile:
    return write_parquet(folder, "network", [{"weight": network.ravel()}])


def load_network(file: StoredFile) -> Array:
    return np.array(read_parquet(file)["weight"]).reshape(-1, LINES, UNITS)


@inline
def field(value: Any) -> Any:
    return np.int8(np.rint(min(max(np.float32(value), np.float32(-127)), np.float32(127))))


@inline
def logged(value: Any, steps: int) -> Any:
    """Returns the value's logarithm as a field, with `steps` steps to each doubling."""
    return field(log2(value) * np.float32(steps))


@inline
def spread_field(fields: Array, line: Any, column: int) -> Any:
    return spread(_AS_FLOAT[np.uint8(fields[np.uint64(line), np.uint64(column)])])


@inline
def _weighted(sums: Any, network: Array, first: int, fields: Array, line: Any, count: int) -> Any:
    """Add the weighted fields to `sums`, in two halves so that neither waits for the other."""
    odd = spread(0)
    for i in range(0, count, 2):
        sums = add_product(sums, spread_field(fields, line, i), load(network, first + i))
        odd = add_product(odd, spread_field(fields, line, i + 1), load(network, first + i + 1))
    return add(sums, odd)


@inline
def row_part(network: Array, first: int, rows: Array, row: Any) -> Any:
    """Returns what a row adds to each unit. `first` is the type's first line in the network."""
    return _weighted(load(network, first + BIAS), network, first, rows, row, ROW_FIELDS)


@inline
def hidden_units(network: Array, first: int, sums: Any, pairs: Array, pair: Any) -> Any:
    sums = _weighted(sums, network, first + ROW_FIELDS, pairs, pair, PAIR_FIELDS)
    return larger(sums, spread(0))


@inline
def output(network: Array, first: int, hidden: Any) -> Any:
    """Returns A, without its offset."""
    return dot(hidden, load(network, first + OUTPUT))


@inline
def offset(network: Array, first: int) -> Any:
    return network[np.uint64(first) // np.uint64(LINES), OFFSET, 0]


@inline
def factor(total: Any) -> Any:
    """Returns exp(A). Call it in a loop of its own, so that it vectorises."""
    return exp(min(max(np.float32(total), -_LARGEST), _LARGEST))


@kernel
def _adjust(coded: Coded, network: Array, first: int, values: Array) -> None:
    starts, masses, rows, pairs = coded
    for row in range(len(rows)):
        sums = row_part(network, first, rows, row)
        for pair in range(starts[row], starts[row + 1]):
            hidden = hidden_units(network, first, sums, pairs, pair)
            values[np.uint64(pair)] = output(network, first, hidden)
    shift = offset(network, first)
    for pair in range(len(values)):
        values[pair] = masses[pair] * factor(np.float32(values[pair]) + shift)
