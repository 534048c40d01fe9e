"""Apply the fitted weights to the counts.

It takes a manifest with counts and a fit.
It gives the same with new shards, which also hold each pair's value and each row's sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec

from snm.adjust.apply import Values, adjust_branch
from snm.adjust.baselines import BASELINES
from snm.adjust.default_held_out.count_fields import HeldOutValues
from snm.adjust.kneser_ney import KneserNey
from snm.adjust.leave_one_out.estimator import LeaveOneOutValues
from snm.adjust.leave_one_out.weights import load_weights
from snm.network.adjustment import load_network
from snm.network.word_fields import WordFields, load_statistics
from snm.storage.folders import Folder
from snm.storage.output import start_flush
from snm.tables.branch import Branch
from snm.tables.manifest import Manifest
from snm.tables.table import VALUE_COLUMNS, Shard, in_order
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.running.job import Job, hold, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps, check_conserved


class AdjustModel(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(ApplyWeights(job, job.folder(folder)))


_Task = tuple[Branch, Manifest]


@dataclass(frozen=True)
class ApplyWeights(Step[Manifest, _Task, list[list[Shard]], Manifest]):
    folder: Folder

    def plan(self, state: Manifest) -> Iterator[_Task]:
        return branches_to_adjust(self.job, state, "Adjusting")

    def work(self, task: _Task) -> list[list[Shard]]:
        branch, manifest = task
        shards = []
        for shard in adjust_branch(self.folder, branch, estimator_of(manifest)):
            shards.append(shard)
            for written in () if self.folder.is_temporary else shard:
                start_flush(written.file.path)  # Otherwise publishing waits for them all.
            self.job.advance(branch.pairs / len(branch.tables))
        return shards

    def collect(self, state: Manifest, results: list[list[list[Shard]]]) -> Manifest:
        tables = []
        for before, parts in zip(state.tables, zip(*results, strict=True), strict=True):
            columns = list(dict.fromkeys([*before.columns, *VALUE_COLUMNS]))
            tables.append(
                msgspec.structs.replace(
                    before,
                    columns=columns,
                    shards=in_order(parts),
                    is_normalised=state.is_normalised,
                )
            )
            check_conserved(f"{before.type.name} pairs", before.pairs, tables[-1].pairs)
        return state.with_(tables=tables)


def branches_to_adjust(job: Job, manifest: Manifest, label: str) -> Iterator[_Task]:
    assert manifest.fit is not None
    light = manifest.with_(tables=[], blocks=[])
    for branch in plan_branches(job, manifest, label, 4 * manifest.fit.weight_slots):
        yield branch, light


def estimator_of(manifest: Manifest) -> Values:
    fit = manifest.fit
    assert fit is not None
    if (stored := fit.network) is not None:
        network = hold("weights", stored, lambda: load_network(stored))
        key = manifest.vocabulary, manifest.survey
        words = hold("words", key, lambda: WordFields.of(load_statistics(manifest)))
        return HeldOutValues(network, words)
    if fit.estimator in BASELINES:
        return BASELINES[fit.estimator](manifest.config)
    if (file := fit.weights) is None:
        return KneserNey()
    weights = hold("weights", file, lambda: load_weights(file, fit.weight_slots))
    return LeaveOneOutValues(weights, vocabulary_of(manifest.vocabulary).fingerprints)
