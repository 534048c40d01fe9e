"""Hold rows of the sparse matrix in memory.

A row is a feature. Its pairs are consecutive lines of `keys`, sorted by target.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from snm.kernels.compiled import Array, inline, kernel

MISSING = -1


class Found(NamedTuple):
    """It gives each query the index of its feature's row and of its pair, or MISSING."""

    row: Array
    pair: Array


@dataclass(frozen=True)
class Rows:
    keys: Array
    starts: Array
    """It holds the index of each row's first pair, and lastly the number of pairs."""
    columns: dict[str, Array]
    """Each column holds a value for each pair."""

    @classmethod
    def of(cls, keys: Array, columns: dict[str, Array]) -> "Rows":
        return cls(keys, row_starts(keys, keys.shape[1] - 1), columns)

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        columns = {name: np.concatenate([p[name] for p in parts]) for name in parts[0].columns}
        return cls.of(np.concatenate([part.keys for part in parts]), columns)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    @property
    def width(self) -> int:
        return int(self.keys.shape[1]) - 1

    @property
    def targets(self) -> Array:
        return self.keys[:, -1]

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    def of_rows(self, column: str) -> Array:
        """Returns one value for each row, from a column that repeats it on every pair."""
        return self[column][self.starts[:-1]]

    def sums(self, values: Array) -> Array:
        """Add up a value of each pair by row, in order, in double precision."""
        sums = np.empty(len(self))
        _sum_rows(self.starts, values, sums)
        return sums

    def repeat(self, values: Array) -> Array:
        """Give each pair its row's value."""
        return values.take(self.row_of_pairs, 0, mode="clip")

    @cached_property
    def row_of_pairs(self) -> Array:
        rows = np.empty(len(self.keys), np.int64)
        _number_rows(self.starts, rows)
        return rows

    def find(self, queries: Array) -> Found:
        """Look up queries, each a feature and then a target. Sorted queries are fastest."""
        found = Found(np.empty(len(queries), np.int64), np.empty(len(queries), np.int64))
        _find(self.keys, self.starts, queries, found)
        return found

    def find_all(self, longer: "Rows") -> Found:
        """Find in one sweep all pairs of `longer`, whose features begin with these rows'."""
        found = Found(np.empty(len(longer.keys), np.int64), np.empty(len(longer.keys), np.int64))
        places = np.zeros(int(self.targets.max(initial=0)) + 1, np.uint32)
        _sweep(self.keys, self.starts, longer.keys, longer.starts, places, found)
        return found

    def take_pairs(self, which: Array) -> "Rows":
        if which.dtype == np.bool_:
            which = np.flatnonzero(which)
        return Rows.of(self.keys.take(which, 0), {n: c[which] for n, c in self.columns.items()})

    def from_pair(self, first: int) -> "Rows":
        """Returns the rows from the one that starts at pair `first` onwards."""
        starts = self.starts[np.searchsorted(self.starts, first) :] - first
        return Rows(self.keys[first:], starts, {n: c[first:] for n, c in self.columns.items()})

    def take_found(self, found: Found) -> tuple["Rows", Found]:
        """Returns only the rows that were found, and `found` renumbered to match them."""
        is_found = np.zeros(len(self) + 1, np.bool_)  # The last is for MISSING.
        is_found[found.row] = True
        chosen = np.flatnonzero(is_found[:-1])
        sizes = self.starts[chosen + 1] - self.starts[chosen]
        starts = np.append(0, np.cumsum(sizes))
        shifts = self.starts[chosen] - starts[:-1]
        pairs = np.repeat(shifts, sizes) + np.arange(starts[-1])
        columns = {name: column.take(pairs) for name, column in self.columns.items()}
        row = np.where(found.row == MISSING, MISSING, np.searchsorted(chosen, found.row))
        pair = np.where(found.pair == MISSING, MISSING, found.pair - np.append(shifts, 0)[row])
        return Rows(self.keys.take(pairs, 0), starts, columns), Found(row, pair)


def row_starts(records: Array, width: int) -> Array:
    """Returns the lines at which the first `width` columns change, and then the number of lines."""
    starts = np.empty(len(records) + 1, np.int64)
    return starts[: _find_starts(records, width, starts)].copy()


def dropped(rows: Rows, column: str) -> Array:
    """Returns what pruning took from each row: its `dropped_count` or its `dropped_pairs`."""
    return rows.of_rows(column) if column in rows.columns else np.zeros(len(rows), np.int64)


@kernel
def _find_starts(keys: Array, width: int, starts: Array) -> int:
    count = 0
    for i in range(len(keys)):
        differs = np.uint32(i == 0)
        for column in range(width):
            differs |= keys[i, column] ^ keys[max(i - 1, 0), column]
        starts[count] = i
        count += differs != 0
    starts[count] = len(keys)
    return count + 1


@kernel
def _sum_rows(starts: Array, values: Array, sums: Array) -> None:
    for row in range(len(sums)):
        total = 0.0
        for pair in range(starts[row], starts[row + 1]):
            total += values[pair]
        sums[row] = total


@kernel
def _number_rows(starts: Array, rows: Array) -> None:
    row = -1
    for pair in range(len(rows)):
        row += starts[row + 1] == pair
        rows[pair] = row


@inline
def _compare(keys: Array, pair: Any, queries: Array, query: Any) -> int:
    """Returns -1, 0 or 1 as the pair's feature is below, equal to or above the query's."""
    for column in range(keys.shape[1] - 1):
        if keys[pair, column] != queries[query, column]:
            return -1 if keys[pair, column] < queries[query, column] else 1
    return 0


@inline
def _find_row(keys: Array, starts: Array, queries: Array, query: int, near: int) -> int:
    """Find the first row not below the query, galloping from `near` if the row lies ahead."""
    low, high, step = 0, len(starts) - 1, 1
    side = _compare(keys, starts[near], queries, query)
    if side == 0:
        return near
    if side > 0:
        high = near
    else:
        low = near + 1
        while low + step <= high and _compare(keys, starts[low + step - 1], queries, query) < 0:
            low += step
            step *= 2
        high = min(high, low + step - 1)
    while low < high:
        middle = (low + high) // 2
        if _compare(keys, starts[middle], queries, query) < 0:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _find(keys: Array, starts: Array, queries: Array, found: Found) -> None:
    rows, pairs = found.row, found.pair
    last, width = len(starts) - 2, keys.shape[1] - 1
    row = 0
    for query in range(len(queries)):
        rows[query] = pairs[query] = MISSING
        if last < 0:
            continue
        row = min(_find_row(keys, starts, queries, query, row), last)
        if _compare(keys, starts[row], queries, query):
            continue
        rows[query] = row
        target = queries[query, queries.shape[1] - 1]
        pair = starts[row]
        left = min(starts[row + 1] - pair, np.int64(target) + 1)  # Targets are distinct ids.
        while left > 1:
            half = left >> 1
            pair += half * (keys[np.uint64(pair + half), width] <= target)
            left -= half
        if keys[pair, width] == target:
            pairs[query] = pair


@kernel
def _sweep(
    keys: Array, starts: Array, queries: Array, query_starts: Array, places: Array, found: Found
) -> None:
    """`places` is a scratch buffer that maps the current row's targets to their pairs."""
    rows, pairs = found.row, found.pair
    width, last = np.uint64(keys.shape[1] - 1), np.uint64(queries.shape[1] - 1)
    row, spread = 0, MISSING
    for longer in range(len(query_starts) - 1):
        first, side = np.uint64(query_starts[longer]), 1
        while row < len(starts) - 1:
            side = _compare(keys, np.uint64(starts[np.uint64(row)]), queries, first)
            if side >= 0:
                break
            row += 1
        if side == 0 and spread != row:
            spread = row
            for pair in range(starts[np.uint64(row)], starts[np.uint64(row + 1)]):
                places[keys[np.uint64(pair), width]] = pair
        for query in range(query_starts[longer], query_starts[longer + 1]):
            at, hit = np.uint64(query), MISSING
            target = queries[at, last]
            if side == 0 and target < len(places):
                place = places[target]
                if place >= starts[np.uint64(row)] and keys[place, width] == target:
                    hit = int(np.int64(place))
            rows[at], pairs[at] = row if side == 0 else MISSING, hit
