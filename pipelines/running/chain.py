"""Join stages into one pipeline, with a checkpoint after each.

Every job that a cluster is given may start new machines, so it is given as few as can be.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import msgspec

from snm.storage import STORAGE, delete_files, delete_folder
from snm.storage.output import replace_whole
from snm.tables.manifest import Manifest
from snm_pipelines.running.job import Job, release_held
from snm_pipelines.running.progress import Monitor
from snm_pipelines.running.scatter import Call, Steps, attempt


class Stage(NamedTuple):
    name: str
    settings: Any
    """This is all that the stage's result depends on, apart from the stage before."""
    transform: Steps
    check: Callable[[Manifest], None] | None = None
    """This checks the stage's input, to refuse early what a later stage would refuse."""


@dataclasses.dataclass(frozen=True)
class Commit:
    """This ends a stage: it writes the checkpoint, and deletes the temporary files."""

    job: Job
    fingerprint: str
    check: Callable[[Manifest], None] | None
    """This is the next stage's check of its input."""

    def __call__(self, result: Manifest) -> Manifest:
        return attempt(self.job, lambda: self._commit(result)) or read_checkpoint(
            self.job.checkpoint
        )

    def _commit(self, result: Manifest) -> Manifest:
        if self.check:
            self.check(result)
        manifest = result.with_(fingerprint=self.fingerprint)
        write_checkpoint(self.job.checkpoint, manifest)
        # The lease goes first, so that a task that misses a file knows that the stage is over.
        delete_files(filter(None, [self.job.lease]))
        delete_folder(self.job.scratch.path)
        release_held()
        if monitor := Monitor.active.get(self.job.work_dir):
            monitor.on_commit()
        return manifest


class Chain(beam.PTransform):
    """This runs stages in turn, each with a `Job` of its own. Its label names the Beam job."""

    def __init__(self, stages: Sequence[Stage], jobs: Sequence[Job], chain: Sequence[str]) -> None:
        names = [stage.name for stage in stages]
        super().__init__("-".join(dict.fromkeys(names)))
        checks = [*(stage.check for stage in stages[1:]), None]
        self.links = [
            (
                Steps(*(dataclasses.replace(step, job=job) for step in stage.transform.steps)),
                Commit(job, fingerprint, check),
            )
            for stage, job, fingerprint, check in zip(stages, jobs, chain, checks, strict=True)
        ]
        self.leases = [job.lease for job in jobs if job.lease]
        self._labels = [f"{number} {name}" for number, name in enumerate(names, 1)]

    def expand(self, states: beam.PCollection) -> beam.PCollection:
        for label, (steps, commit) in zip(self._labels, self.links, strict=True):
            states = states | label >> steps | f"{label}, commit" >> beam.ParDo(Call(commit))
        return states


def write_checkpoint(path: str, manifest: Manifest) -> None:
    with replace_whole(path) as file:
        file.write(msgspec.json.encode(manifest))


def read_checkpoint(path: str) -> Manifest:
    with STORAGE.open(path) as file:
        return msgspec.json.decode(file.read(), type=Manifest)
