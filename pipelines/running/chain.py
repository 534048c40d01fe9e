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
from snm_pipelines.running.parcels import pack, unpack
from snm_pipelines.running.progress import Monitor
from snm_pipelines.running.scatter import Call, Steps, attempt, new_usage


class Stage(NamedTuple):
    name: str
    settings: Any
    """This is all that the stage's result depends on, apart from the stage before."""
    transform: Steps
    check: Callable[[Manifest], object] | None = None
    """This checks the stage's input, to refuse early what a later stage would refuse."""


@dataclasses.dataclass(frozen=True)
class Commit:
    """This ends a stage: it writes the checkpoint, and deletes the temporary files."""

    job: Job
    fingerprint: str
    check: Callable[[Manifest], object] | None
    """This is the next stage's check of its input."""
    whole: Job
    """This is the job of the whole chain."""

    def __call__(self, result: Any) -> Any:
        job = self.job
        manifest = attempt(job, lambda: self._commit(unpack(result)), new_usage(self, "collect"))
        # A parcel goes beside the stages' own folders, since this stage's has been deleted.
        return pack(self.whole, manifest or read_checkpoint(job.checkpoint))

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

    def __init__(
        self, whole: Job, stages: Sequence[Stage], jobs: Sequence[Job], chain: Sequence[str]
    ) -> None:
        names = [stage.name for stage in stages]
        super().__init__("-".join(dict.fromkeys(names)))
        checks = [*(stage.check for stage in stages[1:]), None]
        self.links: list[tuple[Steps, Commit]] = []
        for stage, job, fingerprint, check in zip(stages, jobs, chain, checks, strict=True):
            steps = stage.transform.steps
            places = (f"{len(self.links):03d}/{number:03d}" for number in range(len(steps) + 1))
            *own, last = (dataclasses.replace(job, _place=place) for place in places)
            placed = (dataclasses.replace(s, job=j) for s, j in zip(steps, own, strict=True))
            self.links.append((Steps(*placed), Commit(last, fingerprint, check, whole)))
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
