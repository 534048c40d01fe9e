"""Look keys up in a table's Parquet shards, reading only the row groups that may hold them."""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from snm.features import AnyFeatureType
from snm.kernels.compiled import Array
from snm.storage.parquet import Footers, read_row_groups
from snm.storage.stores import is_remote
from snm.storage.traffic import fetch_all
from snm.tables.ranges import lower_bound
from snm.tables.records import sort_records, sorted_order
from snm.tables.rows import MISSING, Rows
from snm.tables.table import VALUE_COLUMNS, Group, Shard, Table
from snm.text.blocks import Events

CACHE_PAIRS = 8 << 20
"""This many pairs take about 300 MB."""
BATCH = 1 << 21
"""This many keys are extracted at a time."""
_TOGETHER = 32
"""This many row groups are read at a time, so that neighbours share a request to a store."""
_MOST_PREPARED = 128
"""A table of up to this many shards in a store has all its footers fetched at once."""


class GroupCache:
    """It keeps the row groups that were used most recently."""

    def __init__(self, pairs: int = CACHE_PAIRS) -> None:
        self._pairs, self._room = pairs, pairs
        self._groups: OrderedDict[Group, Rows] = OrderedDict()
        self._lock = threading.Lock()
        self.footers: Footers = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return GroupCache, (self._pairs,)

    def read(self, table: Table, groups: list[Group]) -> list[Rows]:
        with self._lock:
            if absent := [group for group in groups if group not in self._groups]:
                rows, start = table.read_groups(absent, VALUE_COLUMNS, self.footers), 0
                for group in absent:
                    self._groups[group] = rows.take_pairs(np.arange(start, start + group.pairs))
                    self._room, start = self._room - group.pairs, start + group.pairs
            for group in groups:
                self._groups.move_to_end(group)
            found = [self._groups[group] for group in groups]
            while self._room < 0:
                self._room += self._groups.popitem(last=False)[0].pairs
            return found


class TableReader:
    def __init__(self, table: Table, cache: GroupCache) -> None:
        self.type = table.type
        self._table, self._cache = table, cache
        self._groups, self._firsts = table.groups(), table.sketch().keys

    def prepare(self) -> None:
        """If the table is in a store, fetch its footers, or all of it if it is one row group."""

        def fetch_footer(shard: Shard) -> None:
            list(read_row_groups(shard.file, shard.footer, [], [], self._cache.footers))

        shards = self._table.shards
        if 0 < len(shards) <= _MOST_PREPARED and is_remote(place := shards[0].file.path):
            if len(self._groups) == 1:
                self._read([0])
            else:  # To find a footer that the manifest does not record, its shard is read whole.
                fetch_all(place, fetch_footer, [shard for shard in shards if shard.footer])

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
            self._read([0])
        wanted = np.flatnonzero(np.diff(bounds) > 1).tolist()
        for first in range(0, len(wanted), _TOGETHER):
            numbers = wanted[first : first + _TOGETHER]
            for number, rows in zip(numbers, self._read(numbers), strict=True):
                lines = order[bounds[number] + 1 : bounds[number + 1]] - groups
                is_past = keys[lines[-1], :width].tolist() > rows.keys[-1, :width].tolist()
                if is_past and number + 1 < groups:
                    self._read([number + 1])
                yield lines, rows

    def _read(self, numbers: list[int]) -> list[Rows]:
        """This checks where each group starts, which is what a miss just before it relies on."""
        return self._cache.read(self._table, [self._groups[number] for number in numbers])


def list_questions(kind: AnyFeatureType, events: Events) -> Array:
    """Returns sorted records of each key that scoring would look up, and its turn."""
    parts = [kind.extract(events.choose(batch)).keys for batch in kind.batches(events, BATCH)]
    keys = np.concatenate([np.empty((0, kind.width + 1), np.uint32), *parts])
    records = np.column_stack([keys, np.arange(len(keys), dtype=np.uint32)])
    return sort_records(records, range(kind.width + 1), [kind.width + 1])


def answer(table: Table, questions: Array) -> Array:
    """Returns records of (turn, value, row sum, whether the pair is stored), for the rows found.

    The row groups that may hold them are read together, so the table must fit in memory.
    """
    keys, groups = np.ascontiguousarray(questions[:, :-1]), table.groups()
    starts = [lower_bound(keys, table.type.width, group.start) for group in groups]
    needed = np.diff(starts, append=len(keys)) > 0
    rows = table.read_groups(list(itertools.compress(groups, needed)), VALUE_COLUMNS)
    row, pair = rows.find(keys)
    found = np.flatnonzero(row != MISSING)
    is_stored, sums = pair[found] != MISSING, rows["row_sum"][rows.starts[row[found]]]
    values = np.where(is_stored, rows["value"][pair[found]], np.float32(0))
    columns = questions[found, -1], values.view(np.uint32), sums.view(np.uint32), is_stored
    return np.column_stack(columns)


class Answers:
    """This stands in for a `TableReader`, for the one text whose questions have been answered."""

    def __init__(self, kind: AnyFeatureType, questions: int, read: Callable[[int], Array]) -> None:
        """`read` takes the number of columns, and returns the records of `answer`."""
        self.type, self._questions, self._read = kind, questions, read
        self._left = np.empty((0, 3), np.uint32)

    def look_up(self, keys: Array) -> tuple[Array, Array, Array]:
        if not len(self._left):
            records, self._left = self._read(4), np.zeros((self._questions, 3), np.uint32)
            self._left[records[:, 0]] = records[:, 1:]
        given, self._left = self._left[: len(keys)], self._left[len(keys) :]
        if not len(self._left):
            self._left = self._left.copy()  # A view would keep this table's answers in memory.
        values, sums = given[:, :2].view(np.float32).T.astype(np.float64)
        return values, sums, given[:, 2] > 0
