"""Merge sorted runs of counted pairs into tables.

It takes a manifest, and the runs of some feature types.
It gives the manifest with a table for each of them.

The runs are cut into even ranges, and each range is merged into one shard.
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
from snm.tables.runs import Share, share_out
from snm.tables.table import Shard, Table, group_pairs_for, write_shard
from snm_pipelines.jobs.shuffle import Shuffle, records_in
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, check_conserved


class Counted(NamedTuple):
    """This goes with a set of runs for each feature type."""

    manifest: Manifest
    totals: list[int]
    """It holds the sum of each set's counts."""


def bytes_each(kind: AnyFeatureType) -> int:
    """Returns a record's bytes: as read, as merged, as columns and as the next order's."""
    return 16 * (kind.width + 5) + 48


class Merged(NamedTuple):
    kind: AnyFeatureType
    shards: list[Shard]
    counts_of_counts: dict[str, Array]
    dropped: int
    """This is the sum of the counts of the pairs that were too rare to keep."""


def _min_count(kind: AnyFeatureType, manifest: Manifest) -> int:
    is_skip = isinstance(kind, SkipGram | SentenceSkip)
    return manifest.config.skip_min_count if is_skip else 1


def merge_share(job: Job, kind: AnyFeatureType, share: Share) -> Array | None:
    add_up = partial(counting.add_up, width=kind.width)
    return share.merge(add_up, 2 * job.most(bytes_each(kind)))


def store_rows(
    folder: Folder,
    kind: AnyFeatureType,
    number: int,
    records: Array,
    min_count: int = 1,
    group_pairs: int = 0,
) -> Merged:
    rows = counting.as_rows(records, kind.width)
    counts, dropped = counting.counts_of_counts(rows), 0
    if min_count > 1:
        dropped = int(rows["count"].sum(where=rows["count"] < min_count))
        rows = counting.drop_rare(rows, min_count)
    return Merged(kind, write_shard(folder, kind, number, rows, group_pairs), counts, dropped)


def join_table(
    kind: AnyFeatureType, columns: list[str], parts: list[Merged], total: int, min_count: int = 1
) -> Table:
    """Returns a table of the parts that are of type `kind`. Their counts must add up to `total`."""
    parts, none = [part for part in parts if part.kind == kind], np.zeros(counting.COUNTED, int)
    counts = {c: sum((p.counts_of_counts[c] for p in parts), none).tolist() for c in columns}
    shards = sorted((s for part in parts for s in part.shards), key=lambda s: s.group_starts[0])
    columns = columns + ["dropped_count"] * (min_count > 1)
    table = Table(kind, columns, shards, counts, min_count=min_count)
    check_conserved(f"{kind.name} pairs", total, table.total + sum(part.dropped for part in parts))
    return table


class _RunsTask(NamedTuple):
    kind: AnyFeatureType
    number: int
    share: Share
    min_count: int
    group_pairs: int


@dataclass(frozen=True)
class MergeRuns(Step[Shuffle, _RunsTask, Merged | None, Manifest]):
    folder: Folder
    types: tuple[AnyFeatureType, ...]

    def plan(self, state: Shuffle) -> Iterator[_RunsTask]:
        name = ", ".join(kind.name for kind in self.types[:2]) + ", ..." * (len(self.types) > 2)
        self.job.begin(f"Counting {name}", sum(map(records_in, state.runs)), "pairs")
        manifest = state.rest.manifest
        for kind, runs in zip(self.types, state.runs, strict=True):
            size = self.job.size(records_in(runs), bytes_each(kind))
            group_pairs = group_pairs_for(records_in(runs), size)
            for number, share in enumerate(share_out(runs, size)):
                yield _RunsTask(kind, number, share, _min_count(kind, manifest), group_pairs)

    def work(self, task: _RunsTask) -> Merged | None:
        kind, number, share = task[:3]
        records = merge_share(self.job, kind, share)
        self.job.advance(share.records)
        return (
            None if records is None else store_rows(self.folder, kind, number, records, *task[3:])
        )

    def collect(self, state: Shuffle, results: list[Merged | None]) -> Manifest:
        manifest, totals = state.rest
        parts, tables = list(filter(None, results)), list(manifest.tables)
        for kind, total in zip(self.types, totals, strict=True):
            tables.append(join_table(kind, ["count"], parts, total, _min_count(kind, manifest)))
        return manifest.with_(tables=tables)
