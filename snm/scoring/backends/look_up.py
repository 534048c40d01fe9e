"""Look keys up in a table's Parquet shards, reading one row group at a time."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.records import sorted_order
from snm.tables.rows import MISSING, Rows
from snm.tables.table import VALUE_COLUMNS, Group, Table

CACHE_PAIRS = 8 << 20
"""This many pairs take about 300 MB."""


class GroupCache:
    """It keeps the row groups that were used most recently."""

    def __init__(self, pairs: int = CACHE_PAIRS) -> None:
        self._pairs, self._room = pairs, pairs
        self._groups: OrderedDict[Group, Rows] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return GroupCache, (self._pairs,)

    def read(self, table: Table, group: Group) -> Rows:
        with self._lock:
            if group in self._groups:
                self._groups.move_to_end(group)
                return self._groups[group]
            rows = table.read_groups([group], VALUE_COLUMNS)
            self._groups[group] = rows
            self._room -= group.pairs
            while self._room < 0:
                self._room += self._groups.popitem(last=False)[0].pairs
            return rows


class TableReader:
    def __init__(self, table: Table, cache: GroupCache) -> None:
        self.type = table.type
        self._table, self._cache = table, cache
        self._groups, self._firsts = table.groups(), table.sketch().keys

    def look_up(self, keys: Array) -> tuple[Array, Array, Array]:
        """Returns M[f,t], the row sum, and whether the pair is stored, for each key."""
        values, sums, stored = np.zeros(len(keys)), np.zeros(len(keys)), np.zeros(len(keys), bool)
        for lines, rows in self._by_group(keys):
            row, pair = rows.find(keys[lines])
            sums[lines] = np.where(row != MISSING, rows["row_sum"][rows.starts[:-1][row]], 0)
            values[lines] = np.where(pair != MISSING, rows["value"][pair], 0)
            stored[lines] = pair != MISSING
        return values, sums, stored

    def rows(self, keys: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the targets and values of each of these features that the table has."""
        for lines, rows in self._by_group(keys):
            for row in rows.find(keys[lines]).row:
                if row != MISSING:
                    pairs = slice(rows.starts[row], rows.starts[row + 1])
                    yield rows.targets[pairs], rows["value"][pairs]

    def _by_group(self, keys: Array) -> Iterator[tuple[Array, Rows]]:
        """Yield each row group's key indexes, by sorting the keys in with the groups' first."""
        width, groups = self.type.width, len(self._groups)
        if not groups or not len(keys):
            return
        order = sorted_order(np.concatenate([self._firsts, keys[:, :width]]), range(width))
        bounds = np.append(np.flatnonzero(order < groups), len(order))
        if bounds[0]:
            self._read(0)
        for number in np.flatnonzero(np.diff(bounds) > 1).tolist():
            lines = order[bounds[number] + 1 : bounds[number + 1]] - groups
            rows = self._read(number)
            is_past = keys[lines[-1], :width].tolist() > rows.keys[-1, :width].tolist()
            if is_past and number + 1 < groups:
                self._read(number + 1)
            yield lines, rows

    def _read(self, number: int) -> Rows:
        """This checks where the group starts, which is what a miss just before it relies on."""
        return self._cache.read(self._table, self._groups[number])
