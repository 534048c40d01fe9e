"""Merge sorted runs of counted pairs into tables.

It takes a manifest, and the runs of some feature types.
It gives the manifest with a table for each of them.

The runs are cut into even ranges, and each range is merged into one shard. A range of n-grams is
summed down through all orders by one task, but for the few rows that it shares with other ranges.
Those are merged last.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from snm.features import AnyFeatureType, SentenceSkip, SkipGram
from snm.kernels.compiled import Array
from snm.storage.folders import Folder
from snm.tables import counting
from snm.tables.manifest import Manifest
from snm.tables.ranges import KeyRange, cut_ranges
from snm.tables.records import counter
from snm.tables.runs import Run, Share, share_out, write_run
from snm.tables.table import Shard, Table, write_shard
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, check_conserved


class Output(NamedTuple):
    kind: AnyFeatureType
    run: Run
    total: int
    """This is the sum of the run's counts."""


class Unmerged(NamedTuple):
    manifest: Manifest
    outputs: list[Output]

    def runs(self, kind: AnyFeatureType) -> list[Run]:
        return [output.run for output in self.outputs if output.kind == kind]


def bytes_each(kind: AnyFeatureType) -> int:
    """Returns a record's bytes: as read, as merged, as columns and as the next order's."""
    return 16 * (kind.width + 5) + 48


def write_output(job: Job, kind: AnyFeatureType, records: Array) -> Output:
    total = int(counter(records, kind.width + 1).sum())
    return Output(kind, write_run(job.scratch, records, kind.width), total)


class _Merged(NamedTuple):
    kind: AnyFeatureType
    shards: list[Shard]
    counts_of_counts: dict[str, Array]
    dropped: int
    """This is the sum of the counts of the pairs that were too rare to keep."""


def _min_count(kind: AnyFeatureType, manifest: Manifest) -> int:
    is_skip = isinstance(kind, SkipGram | SentenceSkip)
    return manifest.config.skip_min_count if is_skip else 1


def _merge(job: Job, kind: AnyFeatureType, share: Share) -> Array | None:
    add_up = partial(counting.add_up, width=kind.width)
    return share.merge(add_up, 2 * job.most(bytes_each(kind)))


def _store(
    folder: Folder, kind: AnyFeatureType, number: int, records: Array, min_count: int = 1
) -> _Merged:
    rows = counting.as_rows(records, kind.width)
    counts, dropped = counting.counts_of_counts(rows), 0
    if min_count > 1:
        dropped = int(rows["count"].sum(where=rows["count"] < min_count))
        rows = counting.drop_rare(rows, min_count)
    return _Merged(kind, write_shard(folder, kind, number, rows), counts, dropped)


def _table(
    kind: AnyFeatureType, columns: list[str], parts: list[_Merged], total: int, min_count: int = 1
) -> Table:
    """Returns a table of the parts that are of type `kind`. Their counts must add up to `total`."""
    parts, none = [part for part in parts if part.kind == kind], np.zeros(counting.COUNTED, int)
    counts = {c: sum((p.counts_of_counts[c] for p in parts), none).tolist() for c in columns}
    shards = sorted((s for part in parts for s in part.shards), key=lambda s: s.group_starts[0])
    columns = columns + ["dropped_count"] * (min_count > 1)
    table = Table(kind, columns, shards, counts, min_count=min_count)
    check_conserved(f"{kind.name} pairs", total, table.total + sum(part.dropped for part in parts))
    return table


_RunsTask = tuple[AnyFeatureType, int, Share, int]
"""A task holds a feature type, a shard number, a share of the runs, and the least count to keep."""


@dataclass(frozen=True)
class MergeRuns(Step[Unmerged, _RunsTask, _Merged | None, Manifest]):
    folder: Folder
    types: tuple[AnyFeatureType, ...]

    def plan(self, state: Unmerged) -> Iterator[_RunsTask]:
        name = ", ".join(kind.name for kind in self.types[:2]) + ", ..." * (len(self.types) > 2)
        self.job.begin(f"Counting {name}", sum(o.run.records for o in state.outputs), "pairs")
        for kind in self.types:
            runs = state.runs(kind)
            size = self.job.size(sum(run.records for run in runs), bytes_each(kind))
            for number, share in enumerate(share_out(runs, size)):
                yield kind, number, share, _min_count(kind, state.manifest)

    def work(self, task: _RunsTask) -> _Merged | None:
        kind, number, share, min_count = task
        records = _merge(self.job, kind, share)
        self.job.advance(share.records)
        return None if records is None else _store(self.folder, kind, number, records, min_count)

    def collect(self, state: Unmerged, results: list[_Merged | None]) -> Manifest:
        parts, tables = list(filter(None, results)), list(state.manifest.tables)
        for kind in self.types:
            total = sum(output.total for output in state.outputs if output.kind == kind)
            tables.append(_table(kind, ["count"], parts, total, _min_count(kind, state.manifest)))
        return state.manifest.with_(tables=tables)


_OrdersTask = tuple[int, list[Share]]


class _Summed(NamedTuple):
    keys: KeyRange
    parts: list[_Merged]
    edges: list[Output]
    """These are the range's parts of the rows that it shares with other ranges."""


@dataclass(frozen=True)
class MergeOrders(Step[Unmerged, _OrdersTask, _Summed, Manifest]):
    folder: Folder
    orders: tuple[AnyFeatureType, ...]

    def plan(self, state: Unmerged) -> Iterator[_OrdersTask]:
        total = sum(output.run.records for output in state.outputs)
        self.job.begin("Counting n-grams", total, "pairs")
        size = self.job.size(total, bytes_each(self.orders[-1]))
        ranges = cut_ranges([[output.run.sketch() for output in state.outputs]], size)
        runs = [state.runs(kind) for kind in self.orders]
        return enumerate([Share.of(some, keys) for some in runs] for keys in ranges)

    def work(self, task: _OrdersTask) -> _Summed:
        (number, shares), records = task, None
        summed = _Summed(shares[0].keys, [], [])
        for kind, share in reversed(list(zip(self.orders, shares, strict=True))):
            parts = [_merge(self.job, kind, share)]
            parts.append(None if records is None else counting.shorten(records, kind.width + 1))
            if (records := counting.add_up_parts(parts, kind.width)) is None:
                continue
            inner = share.keys.inner(kind.width).within(records, kind.width)
            if len(edges := np.concatenate([records[: inner.start], records[inner.stop :]])):
                summed.edges.append(write_output(self.job, kind, edges))
            records = records[inner]
            summed.parts.append(_store(self.folder, kind, 2 * number + 1, records))
        self.job.advance(sum(share.records for share in shares))
        return summed

    def collect(self, state: Unmerged, results: list[_Summed]) -> Manifest:
        parts = [part for result in results for part in result.parts]
        edges = state._replace(outputs=[edge for result in results for edge in result.edges])
        tables: list[Table] = []
        for kind in reversed(self.orders):
            parts += self._merge_edges(kind, edges, [result.keys.low for result in results])
            total = sum(output.total for output in state.outputs if output.kind.width >= kind.width)
            tables.insert(
                0, _table(kind, ["count", "continuation"][: 1 + bool(tables)], parts, total)
            )
        return state.manifest.with_(tables=[*state.manifest.tables, *tables])

    def _merge_edges(
        self, kind: AnyFeatureType, edges: Unmerged, cuts: list[tuple[int, ...]]
    ) -> Iterator[_Merged]:
        """Make a shard of each shared row, and add to `edges` what it gives the order below."""
        width, runs = kind.width, edges.runs(kind)
        shared = {cut[:width]: number for number, cut in enumerate(cuts) if len(cut) > width}
        for feature, number in shared.items():
            records = _merge(self.job, kind, Share.of(runs, KeyRange(feature, (*feature, 0))))
            if records is not None:
                if width:
                    shorter = counting.shorten(records, width)
                    edges.outputs.append(write_output(self.job, self.orders[width - 1], shorter))
                yield _store(self.folder, kind, 2 * number, records)
