"""Cut a model's counts to size.

It takes a manifest with counts.
It gives a manifest with the counts of the entries that stay, ready to be fitted.

A sample of the scores gives a floor that few more than the wanted entries reach. Only those are
shuffled, to be ranked exactly. The winners are then taken from their branches.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from snm.adjust.default_held_out.subtraction import LeftOut
from snm.features import AnyFeatureType, NGram
from snm.kernels.compiled import Array
from snm.prune import closure, cut, scores, selection
from snm.prune.request import check_request, check_size
from snm.storage.folders import Folder
from snm.tables.branch import Branch, Level
from snm.tables.counting import add_up
from snm.tables.manifest import Manifest, Pruning
from snm.tables.records import counter
from snm.tables.runs import FENCES, FEW_FENCES, Run, Runs, Share, share_out, write_run
from snm.tables.table import COUNT_COLUMNS, Shard, in_order, write_shard
from snm_pipelines.jobs.branches import plan_branches, sample_branches
from snm_pipelines.jobs.list_uses import ListUses, dataset_of, outline
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps

_BYTES_PER_RECORD = 400
_SAMPLED, _MARGIN, _SPARE_SHARE = 1 / 16, 1.15, 0.005
"""A floor is guessed from the share `_SAMPLED` of the entries.

The guess lets through `_MARGIN` times the wanted entries, and `_SPARE_SHARE` of all entries
besides, since a sample says least about the very best.
"""


class PruneModel(Steps):
    def __init__(self, job: Job, folder: str, request: Pruning) -> None:
        check_request(request)
        home = job.folder(folder)
        super().__init__(
            ListUses(job, for_pruning=True),
            GuessFloor(job, request),
            ListCandidates(job, request),
            ListCandidates(job, request),  # This has no tasks, unless the guess was too high.
            RankCandidates(job, request),
            TakeWinners(job, home),
            MergeWinners(job, home, request),
        )


_Runs = list[tuple[int, Run]]
"""Each run comes with the index of its table."""


def _of_table(runs: Sequence[tuple[int, Run]], index: int) -> list[Run]:
    return [run for table, run in runs if table == index]


def _write_few(job: Job, records: Array, width: int) -> Run:
    """Write a run of the few entries that a branch keeps."""
    return write_run(job.scratch, records, width, max(min(len(records) >> 11, FENCES), FEW_FENCES))


class _State(NamedTuple):
    manifest: Manifest
    floor: int
    """This is a candidate's lowest score or, after ranking, a winner's lowest priority."""
    runs: _Runs
    uses: Sequence[Run] = ()
    is_listed: bool = False
    """This is true if the runs hold all entries that reach the floor, and those are enough."""

    def shares(self, job: Job, label: str) -> Iterator["_ShareTask"]:
        job.begin(label, sum(run.records for _, run in self.runs), "pairs")
        for index, table in enumerate(self.manifest.tables):
            if runs := _of_table(self.runs, index):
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
    """Returns the threshold as a score. Users give it per token, and scores cover all tokens."""
    return scores.as_integer(max((request.threshold or 0) * manifest.tables[0].total, scores.LEAST))


def _floor(request: Pruning, manifest: Manifest, found: scores.Histogram, wanted: float) -> int:
    """Returns the lowest score to keep. The best entry reaches it, whatever the threshold."""
    floor = _threshold(request, manifest)
    if request.size is not None:
        floor = max(floor, found.floor_for(wanted))
    return min(floor, found.floor_for(1))


def _wanted(request: Pruning, manifest: Manifest) -> int:
    return (request.size or 0) - manifest.vocabulary_size


_Listed = tuple[Manifest, list[Run]]


@dataclass(frozen=True)
class GuessFloor(Step[_Listed, Branch, tuple[scores.Histogram, int], _State]):
    request: Pruning

    def plan(self, state: _Listed) -> list[Branch]:
        check_size(self.request, state[0])
        return sample_branches(self.job, state[0], "Scoring entries", _SAMPLED)

    def work(self, task: Branch) -> tuple[scores.Histogram, int]:
        scorer, levels = scores.Scorer(self.request), scores.read_counts(task)
        found = scores.Histogram.join(scores.Histogram.of(scorer.score(v, v.rows)) for v in levels)
        self.job.advance(task.pairs)
        return found, task.pairs

    def collect(self, state: _Listed, results: list[tuple[scores.Histogram, int]]) -> _State:
        manifest, uses = state
        found = scores.Histogram.join(found for found, _ in results)
        share = sum(pairs for _, pairs in results) / sum(table.pairs for table in manifest.tables)
        wanted = _MARGIN * share * _wanted(self.request, manifest)
        wanted += _SPARE_SHARE * found.counts.sum()
        return _State(manifest, _floor(self.request, manifest, found, wanted), [], uses)


class _ListTask(NamedTuple):
    manifest: Manifest
    branch: Branch
    floor: int
    left_out: LeftOut | None


@dataclass(frozen=True)
class ListCandidates(Step[_State, _ListTask, tuple[_Runs, scores.Histogram], _State]):
    """This step lists the entries that reach the guessed floor, and finds the true floor."""

    request: Pruning

    def plan(self, state: _State) -> Iterator[_ListTask]:
        if state.is_listed:
            return
        light = outline(state.manifest)
        branches = plan_branches(self.job, state.manifest, "Listing the best entries")
        uses = [Runs([run]) for run in state.uses]
        for branch in branches:
            left_out = LeftOut.of(branch, len(branches), uses, []) if uses else None
            yield _ListTask(light, branch, state.floor, left_out)

    def work(self, task: _ListTask) -> tuple[_Runs, scores.Histogram]:
        scorer, other_scorer = scores.Scorer(self.request), scores.Scorer(self.request)
        candidates, runs, histograms = closure.Candidates(task.floor), [], []
        for level in scores.read_counts(task.branch):
            found = without = scorer.score(level, level.rows)
            if task.left_out is not None:
                rest = task.left_out.subtract(level, dataset_of(task.manifest))
                without = other_scorer.score(level, rest)
            runs += self._write(candidates.add(level, found, without))
            histograms.append(scores.Histogram.of(found))
        self.job.advance(task.branch.pairs)
        histogram = scores.Histogram.join(histograms).coarse_below(task.floor)
        return runs + self._write(candidates.ngrams()), histogram

    def _write(self, found: Iterator[tuple[int, Array]]) -> _Runs:
        return [(i, _write_few(self.job, some, some.shape[1] - 5)) for i, some in found]

    def collect(self, state: _State, results: list[tuple[_Runs, scores.Histogram]]) -> _State:
        if state.is_listed:
            return state
        found = scores.Histogram.join(found for _, found in results)
        # One more is wanted: the best loser's priority decides which winners are `fragile`.
        wanted = _wanted(self.request, state.manifest) + 1
        floor = _floor(self.request, state.manifest, found, wanted)
        runs = [run for runs, _ in results for run in runs]
        return state._replace(floor=floor, runs=runs, is_listed=state.floor <= floor)


_Ranked = tuple[int, Run, Run] | None


@dataclass(frozen=True)
class RankCandidates(Step[_State, _ShareTask, _Ranked, _State]):
    request: Pruning

    def plan(self, state: _State) -> Iterator[_ShareTask]:
        return state.shares(self.job, "Ranking entries")

    def work(self, task: _ShareTask) -> _Ranked:
        records = task.share.merge(closure.keep_best, self.job.most(_BYTES_PER_RECORD))
        if records is None:
            return None
        closure.prioritise(task.kind, records)
        width = task.kind.width
        ranks = write_run(self.job.scratch, selection.ranked(counter(records, width + 1)), 2)
        self.job.advance(task.share.records)
        return task.table, write_run(self.job.scratch, records, width), ranks

    def collect(self, state: _State, results: list[_Ranked]) -> _State:
        ranked = list(filter(None, results))
        at_rank = partial(selection.priority_at, [ranks for _, _, ranks in ranked])
        floor = _threshold(self.request, state.manifest) << 32
        if self.request.size is not None:
            floor = max(floor, at_rank(_wanted(self.request, state.manifest)) + 1)
        self.job.discard(run.path for _, run in state.runs)
        return state._replace(floor=min(floor, at_rank(0)), runs=[(t, run) for t, run, _ in ranked])


_Taken = tuple[_Runs, list[list[Shard]]]


class _TakeTask(NamedTuple):
    branch: Branch
    floor: int
    ranked: list[Share]

    def winners(self, level: Level) -> tuple[Array, Array]:
        columns = level.rows.width + 1
        records = self.ranked[level.index].read_all(columns + 4)
        records = records.take(np.flatnonzero(counter(records, columns) >= self.floor), 0)
        is_fragile = counter(records, columns + 2) < self.floor
        return np.ascontiguousarray(records[:, :columns]), is_fragile


@dataclass(frozen=True)
class TakeWinners(Step[_State, _TakeTask, _Taken, _State]):
    folder: Folder

    def plan(self, state: _State) -> Iterator[_TakeTask]:
        ranked = [Runs(_of_table(state.runs, index)) for index in range(len(state.manifest.tables))]
        for branch in plan_branches(self.job, state.manifest, "Dropping the other entries"):
            yield _TakeTask(branch, state.floor, [Share(runs, branch.keys) for runs in ranked])

    def work(self, task: _TakeTask) -> _Taken:
        branch = task.branch
        runs: _Runs = []
        shards: list[list[Shard]] = []
        for level, rows in cut.cut_branch(branch, task.winners):
            if not isinstance(kind := level.table.type, NGram):
                shards.append(write_shard(self.folder, kind, branch.number, rows))
                continue
            shards.append([])
            runs.append((level.index, _write_few(self.job, cut.own_records(rows), rows.width)))
            if rows.width:
                suffixes = _write_few(self.job, cut.suffix_records(rows), rows.width - 1)
                runs.append((level.index - 1, suffixes))
        self.job.advance(branch.pairs)
        return runs, shards

    def collect(self, state: _State, results: list[_Taken]) -> _State:
        tables = []
        for index, table in enumerate(state.manifest.tables):
            continues = "continuation" in table.columns and isinstance(table.type, NGram)
            columns = [c for c in COUNT_COLUMNS if continues or c != "continuation"]
            shards = in_order(shards[index] for _, shards in results)
            tables.append(msgspec.structs.replace(table, columns=columns, shards=shards))
        runs = [run for runs, _ in results for run in runs]
        return _State(state.manifest.with_(tables=tables), 0, runs)


@dataclass(frozen=True)
class MergeWinners(Step[_State, _ShareTask, tuple[int, list[Shard]], Manifest]):
    folder: Folder
    request: Pruning

    def plan(self, state: _State) -> Iterator[_ShareTask]:
        return state.shares(self.job, "Passing on dropped counts")

    def work(self, task: _ShareTask) -> tuple[int, list[Shard]]:
        width = task.kind.width
        records = task.share.merge(partial(add_up, width=width), self.job.most(_BYTES_PER_RECORD))
        self.job.advance(task.share.records)
        if records is None:
            return task.table, []
        rows = cut.as_pruned_rows(records, width, task.is_top)
        if self.request.as_lmplz and not width:
            cut.drop_unknown(rows)
        return task.table, write_shard(self.folder, task.kind, task.number, rows)

    def collect(self, state: _State, results: list[tuple[int, list[Shard]]]) -> Manifest:
        tables = list(state.manifest.tables)
        for index in range(state.manifest.config.order):
            shards = in_order(shards for table, shards in results if table == index)
            tables[index] = msgspec.structs.replace(tables[index], shards=shards)
        return state.manifest.with_(tables=tables, pruning=self.request, fit=None, blocks=[])
