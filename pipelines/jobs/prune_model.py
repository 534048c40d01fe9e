"""Cut a model's counts to size.

In:  a manifest with counts.
Out: a manifest with the counts of the entries that stay, ready to be fitted.

A histogram of scores gives a floor that few more than the wanted entries reach. Only those are
shuffled, to be ranked exactly. The winners are then taken from their branches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from snm.compiled import Array
from snm.features import AnyFeatureType, NGram
from snm.prune import closure, cut, scores, selection
from snm.prune.request import check_size
from snm.storage import Folder
from snm.tables.branch import COUNT_COLUMNS, Branch, Level
from snm.tables.counting import add_up
from snm.tables.manifest import Manifest, Pruning
from snm.tables.records import counter
from snm.tables.runs import Run, Share, share_out, write_run
from snm.tables.table import Shard, in_order, write_shard
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps
from snm_pipelines.running.storage import STORAGE

_BYTES_PER_RECORD = 400


class PruneModel(Steps):
    def __init__(self, job: Job, folder: str, request: Pruning) -> None:
        home = Folder(STORAGE, folder)
        super().__init__(
            FindFloor(job, request),
            ListCandidates(job, request),
            RankCandidates(job, request),
            TakeWinners(job, home),
            MergeWinners(job, home, request),
        )


class _State(NamedTuple):
    manifest: Manifest
    floor: int
    """The lowest score of a candidate; once they are ranked, the lowest priority of a winner."""
    runs: list[tuple[int, Run]]
    """With the index of its table."""

    def of_table(self, index: int) -> list[Run]:
        return [run for table, run in self.runs if table == index]

    def shares(self, job: Job) -> Iterator["_ShareTask"]:
        for index, table in enumerate(self.manifest.tables):
            if runs := self.of_table(index):
                size = job.size(sum(run.records for run in runs), _BYTES_PER_RECORD)
                for number, share in enumerate(share_out(runs, size)):
                    is_top = "continuation" not in table.columns
                    yield _ShareTask(index, table.type, is_top, number, share)


class _ShareTask(NamedTuple):
    table: int
    kind: AnyFeatureType
    is_top: bool
    number: int
    share: Share


def _threshold(request: Pruning, manifest: Manifest) -> int:
    """Users give it for one token, and scores are for all of them."""
    return scores.as_integer(max((request.threshold or 0) * manifest.tables[0].total, scores.LEAST))


@dataclass(frozen=True)
class FindFloor(Step[Manifest, Branch, tuple[Array, Array], _State]):
    request: Pruning

    def plan(self, state: Manifest) -> list[Branch]:
        check_size(self.request, state)
        return plan_branches(self.job, state, "Scoring entries")

    def work(self, task: Branch) -> tuple[Array, Array]:
        counts = np.zeros(scores.BINS, np.int64)
        for _, values in scores.score_branch(STORAGE, task, self.request.cutoffs):
            counts += scores.histogram(values)
        self.job.advance(task.pairs)
        return np.flatnonzero(counts), counts[counts > 0]

    def collect(self, state: Manifest, results: list[tuple[Array, Array]]) -> _State:
        counts = np.zeros(scores.BINS, np.int64)
        for bins, found in results:
            counts[bins] += found
        floor = _threshold(self.request, state)
        if self.request.size is not None:
            floor = max(floor, scores.floor_for(counts, self.request.size - state.vocabulary_size))
        return _State(state, min(floor, scores.floor_for(counts, 1)), [])


@dataclass(frozen=True)
class ListCandidates(Step[_State, tuple[Branch, int], list[tuple[int, Run]], _State]):
    request: Pruning

    def plan(self, state: _State) -> Iterator[tuple[Branch, int]]:
        for branch in plan_branches(self.job, state.manifest, "Listing the best entries"):
            yield branch, state.floor

    def work(self, task: tuple[Branch, int]) -> list[tuple[int, Run]]:
        branch, floor = task
        scored = scores.score_branch(STORAGE, branch, self.request.cutoffs)
        runs = [
            (index, write_run(self.job.scratch, records, branch.tables[index].type.width))
            for index, records in closure.candidates(scored, floor)
        ]
        self.job.advance(branch.pairs)
        return runs

    def collect(self, state: _State, results: list[list[tuple[int, Run]]]) -> _State:
        return state._replace(runs=[run for runs in results for run in runs])


_Ranked = tuple[int, Run, Run] | None


@dataclass(frozen=True)
class RankCandidates(Step[_State, _ShareTask, _Ranked, _State]):
    request: Pruning

    def plan(self, state: _State) -> Iterator[_ShareTask]:
        self.job.begin("Ranking entries", sum(run.records for _, run in state.runs), "pairs")
        return state.shares(self.job)

    def work(self, task: _ShareTask) -> _Ranked:
        records = task.share.merge(STORAGE, closure.keep_best, self.job.most(_BYTES_PER_RECORD))
        if records is None:
            return None
        records, width = closure.prioritise(task.kind, records), task.kind.width
        ranks = write_run(self.job.scratch, selection.ranked(counter(records, width + 1)), 2)
        self.job.advance(task.share.records)
        return task.table, write_run(self.job.scratch, records, width), ranks

    def collect(self, state: _State, results: list[_Ranked]) -> _State:
        ranked = list(filter(None, results))
        at_rank = partial(selection.priority_at, STORAGE, [ranks for _, _, ranks in ranked])
        floor = _threshold(self.request, state.manifest) << 32
        if self.request.size is not None:
            floor = max(floor, at_rank(self.request.size - state.manifest.vocabulary_size) + 1)
        return _State(state.manifest, min(floor, at_rank(0)), [(t, run) for t, run, _ in ranked])


_Taken = tuple[list[tuple[int, Run]], list[list[Shard]]]


@dataclass(frozen=True)
class TakeWinners(Step[_State, tuple[Branch, list[Share], int], _Taken, _State]):
    folder: Folder

    def plan(self, state: _State) -> Iterator[tuple[Branch, list[Share], int]]:
        runs = [state.of_table(index) for index in range(len(state.manifest.tables))]
        for branch in plan_branches(self.job, state.manifest, "Dropping the other entries"):
            yield branch, [Share.of(some, branch.keys) for some in runs], state.floor

    def work(self, task: tuple[Branch, list[Share], int]) -> _Taken:
        branch, shares, floor = task

        def winners(level: Level) -> Array:
            columns = level.rows.width + 1
            records = shares[level.index].read_all(STORAGE, columns + 2)
            return np.ascontiguousarray(records[counter(records, columns) >= floor, :columns])

        runs: list[tuple[int, Run]] = []
        shards: list[list[Shard]] = []
        for level, rows in cut.cut_branch(STORAGE, branch, winners):
            if not isinstance(kind := level.table.type, NGram):
                shards.append(write_shard(self.folder, kind, branch.number, rows))
                continue
            shards.append([])
            runs.append(
                (level.index, write_run(self.job.scratch, cut.own_records(rows), rows.width))
            )
            if rows.width:
                suffixes = write_run(self.job.scratch, cut.suffix_records(rows), rows.width - 1)
                runs.append((level.index - 1, suffixes))
        self.job.advance(branch.pairs)
        return runs, shards

    def collect(self, state: _State, results: list[_Taken]) -> _State:
        tables = []
        for index, table in enumerate(state.manifest.tables):
            columns = [c for c in COUNT_COLUMNS if c in table.columns or c.startswith("dropped")]
            if "continuation" in columns and not isinstance(table.type, NGram):
                columns.remove("continuation")
            shards = in_order(shards[index] for _, shards in results)
            tables.append(msgspec.structs.replace(table, columns=columns, shards=shards))
        runs = [run for runs, _ in results for run in runs]
        return _State(state.manifest.with_(tables=tables), 0, runs)


@dataclass(frozen=True)
class MergeWinners(Step[_State, _ShareTask, tuple[int, list[Shard]], Manifest]):
    folder: Folder
    request: Pruning

    def plan(self, state: _State) -> Iterator[_ShareTask]:
        self.job.begin(
            "Passing on dropped counts", sum(run.records for _, run in state.runs), "pairs"
        )
        return state.shares(self.job)

    def work(self, task: _ShareTask) -> tuple[int, list[Shard]]:
        width = task.kind.width
        records = task.share.merge(
            STORAGE, partial(add_up, width=width), self.job.most(_BYTES_PER_RECORD)
        )
        self.job.advance(task.share.records)
        if records is None:
            return task.table, []
        rows = cut.as_pruned_rows(records, width, task.is_top)
        return task.table, write_shard(self.folder, task.kind, task.number, rows)

    def collect(self, state: _State, results: list[tuple[int, list[Shard]]]) -> Manifest:
        tables = list(state.manifest.tables)
        for index in range(state.manifest.config.order):
            shards = in_order(shards for table, shards in results if table == index)
            tables[index] = msgspec.structs.replace(tables[index], shards=shards)
        return state.manifest.with_(tables=tables, pruning=self.request, fit=None, blocks=[])
