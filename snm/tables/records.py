"""Sort and combine records.

Records are the lines of a `uint32` matrix. A 64-bit number takes two columns, low half first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.kernels.sorting import SPARE, TALLIES, sort_numbers

ONE = -1
"""Given in place of a counter's column, this makes each record count as one."""

_AHEAD = 16
_CACHED = 512
"""This many records stay in the nearest cache while their columns are read in turn."""


def sort_records(records: Array, key: Sequence[int], carry: Sequence[int] = ()) -> Array:
    """Returns the `key` columns and then the `carry` columns, stably sorted by the key."""
    order, fresh = _order(records, key, 0)
    fresh[:] = True
    return collect(records, order, fresh, [*key, *carry], (), False)


def sum_records(
    records: Array, key: Sequence[int], counters: Sequence[int], presorted: int = 0
) -> Array:
    """Returns each distinct key in order, with the sum of each 64-bit counter.

    The records may be known to be in order by the first `presorted` columns of the key.
    """
    return collect(records, *_order(records, key, presorted), key, counters, False)


def max_records(records: Array, key: Sequence[int], counters: Sequence[int]) -> Array:
    """Returns each distinct key in order, with the largest value of each 64-bit counter."""
    return collect(records, *_order(records, key, 0), key, counters, True)


def sorted_order(records: Array, key: Sequence[int]) -> Array:
    """Returns the permutation that stably sorts the records by the key."""
    return _order(records, key, 0)[0]


def counter(records: Array, column: int) -> Array:
    """Returns a copy of the 64-bit number that starts at this column."""
    return records[:, column : column + 2].view(np.int64)[:, 0].copy()


def with_counters(keys: Array, *counters: Array | int) -> Array:
    width = keys.shape[1]
    records = np.empty((len(keys), width + 2 * len(counters)), np.uint32)
    records[:, :width] = keys
    for index, values in enumerate(counters):
        records[:, width + 2 * index :][:, :2].view(np.int64)[:, 0] = values
    return records


def _order(records: Array, key: Sequence[int], presorted: int) -> tuple[Array, Array]:
    """Returns the sorting permutation, and which of its places start a new key.

    Each round packs as many key columns as fit into one number for each record that is still tied,
    above the record's own index, and sorts each run of ties.
    """
    count, columns = len(records), np.array(key, np.int64)
    order, fresh = np.arange(count), np.zeros(count + 1, np.bool_)
    widths = np.zeros(len(columns), np.int64)
    _survey(records, columns, presorted, widths, fresh)
    numbers, tallies = np.empty(2 * count + SPARE, np.int64), np.empty(TALLIES, np.int64)
    room, first = 63 - count.bit_length(), presorted
    while first < len(columns):
        some = slice(first, first + int(np.count_nonzero(np.cumsum(widths[first:]) <= room)))
        has_ties = _break_ties(records, columns[some], widths[some], order, fresh, numbers, tallies)
        first = some.stop if has_ties else len(columns)
    return order, fresh[:-1]


def collect(
    records: Array,
    order: Array,
    fresh: Array,
    columns: Sequence[int],
    counters: Sequence[int],
    largest: bool,
) -> Array:
    """Gather the records in this order, and combine those that share a key."""
    out = np.empty((np.count_nonzero(fresh), len(columns) + 2 * len(counters)), np.uint32)
    sources = np.array(columns, np.int64), np.array(counters, np.int64)
    _gather(records, order, fresh, *sources, largest, out)
    return out


@inline
def bit_length(value: Any) -> int:
    bits = 0
    while value >> bits:
        bits += 1
    return bits


@kernel
def _survey(records: Array, key: Array, presorted: int, widths: Array, fresh: Array) -> None:
    """Find each key column's bits, and where the presorted ones change."""
    for start in range(0, len(records), _CACHED):
        part, after = records[max(start - 1, 0) : start + _CACHED], fresh[max(start - 1, 0) + 1 :]
        for place in range(len(key)):
            column, used = np.uint64(key[place]), np.uint64(0)
            if place < presorted:
                for i in range(len(part) - 1):
                    after[i] |= part[i + 1, column] != part[i, column]
            else:
                for i in range(len(part)):
                    used |= np.uint64(part[i, column])
            widths[place] = max(widths[place], bit_length(np.int64(used)))
    fresh[0] = fresh[len(records)] = True


@inline
def _next_tie(fresh: Array, start: int) -> tuple[int, int]:
    """Returns the next run of tied places from `start` on. It is empty if there is none."""
    while start < len(fresh) - 1 and fresh[np.uint64(start + 1)]:
        start += 1
    stop = min(start + 1, len(fresh) - 1)
    while not fresh[np.uint64(stop)]:
        stop += 1
    return start, stop


@kernel
def _break_ties(
    records: Array,
    key: Array,
    widths: Array,
    order: Array,
    fresh: Array,
    numbers: Array,
    tallies: Array,
) -> bool:
    """Sort each run of ties by these columns. Returns whether there was any."""
    low = bit_length(len(order))
    high, mask = low, (1 << low) - 1
    for width in widths:
        high += width
    start, stop = _next_tie(fresh, 0)
    has_ties = start < stop
    while start < stop:
        for place in range(stop - start):
            ahead = np.uint64(min(start + place + _AHEAD, len(order) - 1))
            prefetch(records, order[ahead] * records.shape[1])
            line, number = order[np.uint64(start + place)], 0
            for column in range(len(key)):
                value = records[np.uint64(line), np.uint64(key[column])]
                number = number << widths[column] | np.int64(value)
            numbers[place] = number << low | line
        first, last = sort_numbers(numbers, stop - start, low, high, tallies), -1
        for place in range(stop - start):
            number, to = numbers[first + np.uint64(place)], np.uint64(start + place)
            order[to], fresh[to], last = number & mask, number >> low != last, number >> low
        start, stop = _next_tie(fresh, stop)
    return has_ties


@kernel
def _gather(
    records: Array,
    order: Array,
    fresh: Array,
    columns: Array,
    counters: Array,
    largest: bool,
    out: Array,
) -> None:
    width, one = len(columns), np.uint64(1)
    line = ~np.uint64(0)
    for i in range(len(order)):
        source = np.uint64(order[i])
        prefetch(records, order[np.uint64(min(i + _AHEAD, len(order) - 1))] * records.shape[1])
        line += np.uint64(fresh[i])
        for column in range(width):
            out[line, column] = records[source, np.uint64(columns[column])]
        for j in range(len(counters)):
            low, at, value = np.uint64(counters[j]), np.uint64(width + 2 * j), np.int64(1)
            if counters[j] != ONE:
                value = np.int64(records[source, low]) | np.int64(records[source, low + one]) << 32
            if not fresh[i]:
                earlier = np.int64(out[line, at]) | np.int64(out[line, at + one]) << 32
                value = np.maximum(value, earlier) if largest else value + earlier
            out[line, at], out[line, at + one] = value & 0xFFFFFFFF, value >> 32
