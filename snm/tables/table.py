"""A table stores one feature type's rows as Parquet shards, sorted by (feature, target).

No row group splits a feature's row, and the manifest holds each group's first feature. So a
look-up reads one row group, and a range reads only the groups that it touches.
"""

import bisect
import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from snm.features import AnyFeatureType
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import Footer, Footers, encode_parquet, read_row_groups
from snm.storage.traffic import fetch_all
from snm.tables.ranges import Fences, KeyRange
from snm.tables.rows import Rows

_Part = TypeVar("_Part")
_chained = itertools.chain.from_iterable

GROUP_PAIRS = 1 << 16

COUNT_COLUMNS = ("count", "continuation", "dropped_count", "dropped_pairs", "fragile")
"""These are all the columns that a table may hold before it is adjusted."""
VALUE_COLUMNS = ("value", "row_sum")
AGAINST_MANIFEST = "it does not hold what the manifest says, unless that is the damaged one"


class Shard(msgspec.Struct, frozen=True):
    file: StoredFile
    features: int
    total: int
    """This is the sum of the `count` column."""
    group_pairs: list[int]
    group_starts: list[list[int]]
    footer: Footer | None = None
    """This is None in models from the first two releases, which did not record it."""

    @property
    def pairs(self) -> int:
        return sum(self.group_pairs)


class Group(NamedTuple):
    file: StoredFile
    footer: Footer | None
    number: int
    pairs: int
    start: tuple[int, ...]
    """This is the first feature in the row group."""


class Table(msgspec.Struct, frozen=True):
    type: AnyFeatureType
    columns: list[str]
    """These are the columns after the feature and the target."""
    shards: list[Shard]
    counts_of_counts: dict[str, list[int]] = {}
    """It says how many pairs had a `count`, or a `continuation`, of 1 to 6 before any pruning. The
    first release stopped at 4."""
    is_normalised: bool = True
    """It says whether `row_sum` is the sum of the row's values. With stupid back-off it is not."""
    min_count: int = 1
    """Rarer pairs were dropped while counting."""

    @property
    def pairs(self) -> int:
        return sum(shard.pairs for shard in self.shards)

    @property
    def features(self) -> int:
        return sum(shard.features for shard in self.shards)

    @property
    def total(self) -> int:
        return sum(shard.total for shard in self.shards)

    def groups(self) -> list[Group]:
        return [
            Group(shard.file, shard.footer, number, pairs, tuple(shard.group_starts[number]))
            for shard in self.shards
            for number, pairs in enumerate(shard.group_pairs)
        ]

    def sketch(self) -> Fences:
        sizes = np.fromiter(_chained(shard.group_pairs for shard in self.shards), np.int64)
        ids = _chained(_chained(shard.group_starts for shard in self.shards))
        return Fences(np.fromiter(ids, np.uint32).reshape(len(sizes), self.type.width), sizes)

    def near(self, keys: KeyRange) -> "Table":
        """Returns the table with only the shards that may hold the range, to send to a task."""
        shards = _touched(self.shards, keys, lambda shard: tuple(shard.group_starts[0]))
        return msgspec.structs.replace(self, shards=shards)

    def read(self, keys: KeyRange, columns: Sequence[str]) -> Rows:
        """Read the rows in a range of features, with those of `columns` that the table has."""
        lines, values = self._read(_touched(self.groups(), keys, attrgetter("start")), columns)
        inside = keys.within(lines, self.type.width)
        return Rows.of(lines[inside], {name: column[inside] for name, column in values.items()})

    def read_groups(
        self, groups: Sequence[Group], columns: Sequence[str], footers: Footers | None = None
    ) -> Rows:
        return Rows.of(*self._read(groups, columns, footers))

    def _read(
        self, groups: Sequence[Group], columns: Sequence[str], footers: Footers | None = None
    ) -> tuple[Array, dict[str, Array]]:
        key_names = [*self.type.columns, "target"]
        count = sum(group.pairs for group in groups)
        keys = np.empty((count, len(key_names)), np.uint32)
        values = {
            name: np.empty(count, np.float32 if name in VALUE_COLUMNS else np.int64)
            for name in columns
            if name in self.columns
        }
        targets = dict(zip(key_names, keys.T, strict=True)) | values
        starts = itertools.accumulate((group.pairs for group in groups), initial=0)
        placed = zip(groups, starts, strict=False)
        shards = [list(some) for _, some in itertools.groupby(placed, lambda item: item[0].file)]
        if shards:
            fetch_all(groups[0].file.path, partial(_read_shard, targets, keys, footers), shards)
        return keys, values


def _read_shard(
    targets: dict[str, Array], keys: Array, footers: Footers | None, wanted: list[tuple[Group, int]]
) -> None:
    """Read row groups of one shard, each to its place in the target columns."""
    file, footer, numbers = *wanted[0][0][:2], [group.number for group, _ in wanted]
    parts = read_row_groups(file, footer, numbers, list(targets), footers)
    for (group, start), part in zip(wanted, parts, strict=True):
        if len(part) != group.pairs or part.column_names != list(targets):
            raise file.damaged(AGAINST_MANIFEST)
        for target, column in zip(targets.values(), part.columns, strict=True):
            target[start : start + group.pairs] = column.to_numpy()
        if tuple(keys[start, :-1].tolist()) != group.start:
            raise file.damaged(AGAINST_MANIFEST)


def _touched(
    parts: list[_Part], keys: KeyRange, start: Callable[[_Part], tuple[int, ...]]
) -> list[_Part]:
    first = bisect.bisect_right(parts, keys.low, key=start) - 1
    stop = len(parts) if keys.high is None else bisect.bisect_left(parts, keys.high, key=start)
    return parts[max(first, 0) : stop]


def group_pairs_for(total: int, shard: int) -> int:
    """Returns a size of row groups for temporary shards of so many pairs, out of `total`.

    Planners handle every row group, so in a huge table they grow with the shards.
    """
    return max(min(shard // 32, total // 2048), GROUP_PAIRS)


def write_shard(
    folder: Folder, kind: AnyFeatureType, number: int, rows: Rows, group_pairs: int = 0
) -> list[Shard]:
    """Write the rows as one shard, or as none if there are no rows."""
    if not len(rows):
        return []
    data, bounds = encode_shard(kind, rows, folder.is_temporary, group_pairs)
    file = (folder / "tables" / kind.name).write(f"{number:05d}.parquet", data)
    sizes, starts = np.diff(bounds).tolist(), rows.keys[bounds[:-1], :-1].tolist()
    return [Shard(file, len(rows), int(rows["count"].sum()), sizes, starts, Footer.of(data))]


def encode_shard(
    kind: AnyFeatureType, rows: Rows, is_temporary: bool, group_pairs: int = 0
) -> tuple[Any, Array]:
    """Returns the file's bytes, and the pairs at which its row groups start."""
    pairs = len(rows.keys)
    wanted = np.linspace(0, pairs, -(-pairs // (group_pairs * is_temporary or GROUP_PAIRS)) + 1)
    bounds = np.unique(rows.starts[np.searchsorted(rows.starts, wanted.astype(np.int64))])
    key_names = [*kind.columns, "target"]
    columns = dict(zip(key_names, rows.keys.T, strict=True)) | rows.columns
    counters = [name for name in rows.columns if name not in VALUE_COLUMNS]
    narrow = {n: np.uint32 for n in counters if is_temporary and rows[n].max() < 1 << 32}
    groups = (
        {name: np.ascontiguousarray(c[start:stop], narrow.get(name)) for name, c in columns.items()}
        for start, stop in itertools.pairwise(bounds.tolist())
    )
    repetitive = [*kind.columns[:1], *(name for name in counters if name not in narrow)]
    return encode_parquet(groups, key_names, repetitive, is_temporary), bounds


def in_order(parts: Iterable[list[Shard]]) -> list[Shard]:
    return [shard for part in parts for shard in part]
