"""List the features that a dataset's events use, so that each branch can read its own."""

from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from snm.adjust.default_held_out.dataset import Dataset, prepare_dataset
from snm.adjust.default_held_out.subtraction import list_uses
from snm.features import AnyFeatureType
from snm.tables.manifest import Manifest
from snm.tables.runs import Run, write_run
from snm_pipelines.running.job import hold
from snm_pipelines.running.scatter import Step


def outline(manifest: Manifest) -> Manifest:
    """Returns the manifest without blocks and shards, which a task with a branch does not need."""
    tables = [replace(table, shards=[]) for table in manifest.tables]
    return manifest.with_(blocks=[], tables=tables)


def dataset_of(manifest: Manifest) -> Dataset:
    key = manifest.config, manifest.vocabulary, manifest.survey, manifest.heldout
    return hold("dataset", key, lambda: prepare_dataset(manifest))


@dataclass(frozen=True)
class ListUses(Step[Manifest, tuple[Manifest, AnyFeatureType], Run, tuple[Manifest, list[Run]]]):
    """This step gives a run for each table, or none if there is nothing to learn from."""

    is_minor = True
    for_pruning: bool = False
    """Pruning uses only the left-out passages, so without them nothing is listed."""

    def plan(self, state: Manifest) -> Iterator[tuple[Manifest, AnyFeatureType]]:
        has_passages = state.survey is not None and state.survey.passages is not None
        if (has_passages or not self.for_pruning) and dataset_of(state).phases:
            self.job.begin("Listing the passages' features", len(state.tables), "types")
            light = outline(state)
            yield from ((light, table.type) for table in state.tables)

    def work(self, task: tuple[Manifest, AnyFeatureType]) -> Run:
        manifest, kind = task
        run = write_run(self.job.scratch, list_uses(kind, dataset_of(manifest)), kind.width)
        self.job.advance(1)
        return run

    def collect(self, state: Manifest, results: list[Run]) -> tuple[Manifest, list[Run]]:
        return state, results
