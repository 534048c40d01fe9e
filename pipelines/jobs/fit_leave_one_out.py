"""Fit the weights by leave-one-out on a sample of the training events.

It takes a manifest with blocks of text and their counts.
It gives the same with the weights.

The counts of the events' features are looked up, and sorted back into the events' random order.
A single task then runs AdaGrad over them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.adjust.leave_one_out import event_sample
from snm.adjust.leave_one_out.estimator import BYTES_PER_WEIGHT, AdaGrad
from snm.adjust.leave_one_out.event_sample import NAME_COLUMNS, OBSERVATION_COLUMNS, EventSample
from snm.adjust.leave_one_out.weights import save_weights
from snm.features import AnyFeatureType
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.tables.branch import Branch
from snm.tables.manifest import Fit, Manifest
from snm.tables.runs import Run, Share, share_out, write_run
from snm.text.blocks import BlockInContext, in_context
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.running.job import Job, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps, check_conserved

_BYTES_PER_REQUEST = 240
_BATCH = 1 << 21
_REPEATS = 0.2
"""Beyond this share of repeated sentences, a left-out event mostly has a twin that was left in."""


class FitLeaveOneOut(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(SampleEvents(job), LookUpCounts(job), RunAdaGrad(job, Folder(folder)))


class _Requests(NamedTuple):
    manifest: Manifest
    runs: list[list[Run]]
    """It holds a list of runs for each table."""


class _Observations(NamedTuple):
    manifest: Manifest
    runs: list[Run]


class _SampleTask(NamedTuple):
    block: BlockInContext
    sample: EventSample
    types: list[AnyFeatureType]


class SampleEvents(Step[Manifest, _SampleTask, list[list[Run]], _Requests]):
    def plan(self, state: Manifest) -> Iterator[_SampleTask]:
        total = sum(block.events for block in state.blocks)
        self.job.begin("Sampling events", total, "tokens")
        sample = EventSample(total, state.config.leave_one_out.events, state.config.seed)
        types = [table.type for table in state.tables]
        return (_SampleTask(block, sample, types) for block in in_context(state.blocks))

    def work(self, task: _SampleTask) -> list[list[Run]]:
        events, names = task.sample.choose(task.block.read(), task.block.first_event)
        size, runs = min(self.job.most(_BYTES_PER_REQUEST), _BATCH), []
        for kind in task.types:
            requests = event_sample.requests(kind, events, names, size)
            runs.append([write_run(self.job.scratch, records, kind.width) for records in requests])
            self.job.advance(task.block.block.events / len(task.types))
        return runs

    def collect(self, state: Manifest, results: list[list[list[Run]]]) -> _Requests:
        tables = zip(*results, strict=True)
        return _Requests(state, [[run for runs in table for run in runs] for table in tables])


class _LookUpTask(NamedTuple):
    branch: Branch
    shares: list[Share]
    vocabulary: StoredFile


class LookUpCounts(Step[_Requests, _LookUpTask, tuple[int, list[Run]], _Observations]):
    def plan(self, state: _Requests) -> Iterator[_LookUpTask]:
        for branch in plan_branches(self.job, state.manifest, "Looking up the events' counts"):
            shares = [Share.of(runs, branch.keys) for runs in state.runs]
            yield _LookUpTask(branch, shares, state.manifest.vocabulary)

    def work(self, task: _LookUpTask) -> tuple[int, list[Run]]:
        size = min(self.job.most(2 * _BYTES_PER_REQUEST), _BATCH)
        words = vocabulary_of(task.vocabulary).fingerprints
        answered, runs = 0, []
        held: list[Array] = []

        def flush() -> None:
            observations = event_sample.sort_observations(np.concatenate(held))
            runs.append(write_run(self.job.scratch, observations, NAME_COLUMNS))
            held.clear()

        for number, (table, share) in enumerate(zip(task.branch.tables, task.shares, strict=True)):
            rows = table.read(task.branch.keys, ["count"])
            totals = rows.sums(rows["count"])
            for asked in share.read(size):
                answered += len(asked)
                held.append(event_sample.observe(number, table.type, rows, totals, asked, words))
                if sum(map(len, held)) >= size:
                    flush()
        if held:
            flush()
        self.job.advance(task.branch.pairs)
        return answered, runs

    def collect(self, state: _Requests, results: list[tuple[int, list[Run]]]) -> _Observations:
        self.job.discard(run.path for runs in state.runs for run in runs)
        asked = sum(run.records for runs in state.runs for run in runs)
        check_conserved("requests", asked, sum(answered for answered, _ in results))
        return _Observations(state.manifest, [run for _, runs in results for run in runs])


@dataclass(frozen=True)
class RunAdaGrad(Step[_Observations, _Observations, Fit, Manifest]):
    folder: Folder

    def plan(self, state: _Observations) -> list[_Observations]:
        self.job.begin("Fitting the weights", sum(run.records for run in state.runs), "pairs")
        return [state]

    def work(self, task: _Observations) -> Fit:
        manifest, runs = task
        settings = manifest.config.leave_one_out
        types = [table.type for table in manifest.tables]
        trainer = AdaGrad(settings, types, vocabulary_of(manifest.vocabulary).fingerprints)
        total, learned = sum(run.records for run in runs), 0
        size = self.job.size(total, _BYTES_PER_REQUEST // 2, settings.weights * BYTES_PER_WEIGHT)
        for share in share_out(runs, size):
            observations = event_sample.sort_observations(share.read_all(OBSERVATION_COLUMNS))
            trainer.learn(observations)
            learned += len(observations)
            self.job.advance(len(observations))
        check_conserved("observations", total, learned)
        weights = save_weights(self.folder, trainer.weights)
        return Fit("leave-one-out", weights, settings.weights, trainer.events)

    def collect(self, state: _Observations, results: list[Fit]) -> Manifest:
        manifest = state.manifest.with_(fit=results[0])
        if manifest.text.repeated_share > _REPEATS and not manifest.config.dedup:
            return manifest.warn(
                f"{manifest.text.repeated_share:.0%} of the sentences repeat earlier ones, which "
                "misleads leave-one-out. Pass --dedup, or fit on --heldout text."
            )
        return manifest
