"""Manage the folder that a run writes a model into.

Files have names unique to their attempt, and a model is whatever its manifest names. So a run
writes beside the old model, which stays whole until the new manifest replaces the old in one step.

A run deletes only two sorts of file here: those that the replaced manifest named, and those whose
seal says that they were written for this folder (`Folder`). It knows no list of names.
"""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import filelock

from snm.config import Config
from snm.errors import SnmError, from_os_error
from snm.scoring.backends.index_file import index_name
from snm.storage import (
    STORAGE,
    cancel_uploads,
    delete_below,
    delete_files,
    delete_if_empty,
    list_files,
    real,
    resolve,
)
from snm.storage.drafts import delete_abandoned
from snm.storage.folders import MANIFEST, Folder
from snm.storage.output import STANDARD_OUTPUT, flush_below, replace_whole
from snm.storage.paths import changed
from snm.storage.stores import is_remote
from snm.storage.stores.store import FileInfo
from snm.tables.manifest import FORMAT, MARKER, Manifest, encode_manifest, read_manifest
from snm_pipelines.running.chain import Stage
from snm_pipelines.running.model_files import (
    AdoptFiles,
    CheckFiles,
    first_damaged,
    objects_are_whole,
)
from snm_pipelines.running.run import Run, fingerprint_of, fingerprints
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.scatter import Steps

_LOCK = ".snm.lock"
_WORK = "snm-work"
_PATH = re.compile(rb'"path":\s*"([^"]+-[0-9a-f]{12,}\.\w+)"')
"""This finds a manifest's files even if it is damaged, or of a later version."""


@contextlib.contextmanager
def locked(folder: str, what: str, is_temporary: bool = False) -> Iterator[None]:
    """Keep other runs on this machine out. Object stores have no locks; see `_check_claim`."""
    if is_remote(folder):
        yield
        return
    created = is_temporary or not os.path.exists(folder)
    lock = filelock.FileLock(os.path.join(folder, _LOCK), timeout=0)
    try:
        os.makedirs(folder, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise SnmError(
            f"Another run is writing {what}. Wait for it, or choose another --output."
        ) from None
    except OSError as error:
        raise from_os_error(error, folder) from None
    try:
        yield
    finally:
        delete_files([lock.lock_file])
        lock.release()
        if created:
            delete_if_empty(folder)


class OutputFolder:
    def __init__(
        self, path: str | os.PathLike[str], execution: Execution, is_kept: bool = True
    ) -> None:
        """A folder that is not kept holds a run's files only until that run has succeeded."""
        self.is_kept = is_kept
        if path == STANDARD_OUTPUT:
            raise SnmError("A model is a folder, and cannot go to standard output. Name a folder.")
        self.path = resolve(path)
        self._folder = Folder(self.path)
        work = self._folder.join(_WORK)
        if execution.work_dir is not None:
            work = f"{resolve(execution.work_dir)}/{_WORK}-{fingerprint_of(self.path)[:12]}"
        execution.check_reachable(self.path, work)
        self.run = Run(execution, work)
        self.staging = self.run.job.staging
        self._published: Manifest | None = None
        self._claimed = False
        self._former: set[str] = set()
        """These are the files of the models that were here before."""

    def check_apart(self, path: str) -> None:
        """Refuse another output of the run where the folder, or a file of its own, must be."""
        own = [self._folder.join(name) for name in (MANIFEST, MARKER, _LOCK)]
        place = f"{real(path)}/"
        is_in_the_way = any(f"{real(name)}/".startswith(place) for name in own)
        if is_in_the_way or self._is_temporary(path):
            raise SnmError(f"{path} would be lost. Give the ARPA file a name of its own.")

    @contextlib.contextmanager
    def opened(self, inputs: Sequence[FileInfo], source: Manifest | None = None) -> Iterator[None]:
        """Lock the folder for a run that reads `inputs` and any `source`, and tidy up after."""
        self._check_ours()
        self._check_survive(inputs)
        self.run.stamp = fingerprint_of(
            [changed(file.path) for file in inputs],
            [file.crc32 for file in source.files()] if source else [],
        )
        what = self.path if self.is_kept else "the same ARPA file"
        with locked(self.path, what, not self.is_kept), self.run.started():
            is_rerun = self.run.has_checkpoints()
            try:
                yield
            except SnmError:
                if self._claimed:
                    self._check_claim()  # A takeover shows first as missing files.
                    # A mistake found while reading leaves nothing behind. Later work is kept.
                    if not is_rerun and self.run.begun <= {"check", "read"}:
                        self._tidy()
                raise
            self._check_claim()
            self._tidy()

    def claim(self) -> None:
        if not self._claimed:
            self._published = self._read_published()
            # The marker lists them, in case this run is killed between its commit and its sweep.
            names = sorted(self._former_names())
            self._former = set(map(self._folder.join, names))
            listed = "".join(f"{json.dumps({'path': name})}\n" for name in names)
            with replace_whole(self._folder.join(MARKER), follow_link=False) as file:
                file.write(f"{self.run.id}\n{listed}".encode())
            self._claimed = True
            probe = self.run.job.scratch.write("probe.txt", b"\n")
            delete_files([probe.path])

    def produce(self, stages: Sequence[Stage], state: Any, config: Config) -> Manifest:
        """Run the stages that no earlier run finished, and publish the result."""
        start = state.fingerprint if isinstance(state, Manifest) else ""
        chain = fingerprints(start, stages)
        cuts_source = start and any(stage.name == "prune" for stage in stages)
        self._check_replaceable(start, chain if cuts_source else [start, *chain])
        self.claim()
        last = stages[-1]._replace(transform=Steps(*stages[-1].transform.steps, self._adoption()))
        state = self._perform([*stages[:-1], last], chain, len(chain), state, config)
        if self._published is None or state != self._published:
            self._publish(state.with_(config=config))
        assert self._published is not None
        self.run.warn(*self._published.warnings)
        self._sweep()
        self.run.clear()
        if self.run.execution.overwrite:  # This lets a rerun resume after a failed export.
            self.run.remember(self._published)
        return self._published

    def pass_through(
        self, stages: Sequence[Stage], last: Stage, state: Any, config: Config
    ) -> Manifest:
        """Run the stages that no earlier run finished, and then always `last`. Publish nothing."""
        self.claim()
        stages = [*stages, last]
        return self._perform(stages, fingerprints("", stages), len(stages) - 1, state, config)

    def _perform(
        self, stages: Sequence[Stage], chain: list[str], resumable: int, state: Any, config: Config
    ) -> Manifest:
        done, manifest = self._resume(chain[:resumable])
        if manifest is not None:
            self.run.monitor.say(f"Resuming after the stage: {stages[done - 1].name}")
            state = manifest
        if done < len(stages):
            if isinstance(state, Manifest):
                state = state.with_(config=config)
            state = self.run.perform(stages[done:], state, chain[done:], self._check_claim)
            self._check_claim()
        return state

    def _former_names(self) -> set[str]:
        names = {index_name(self._published)} if self._published else set()
        for path in map(self._folder.join, (MANIFEST, MARKER)):
            if STORAGE.exists(path):
                with STORAGE.open(path) as file:
                    names.update(map(os.fsdecode, _PATH.findall(file.read())))
        return names

    def _check_survive(self, inputs: Sequence[FileInfo]) -> None:
        root = Folder(real(self.path))
        own = set(map(root.join, [MANIFEST, MARKER, *self._former_names()]))
        for file in inputs:
            is_ours = real(file.path) in own or self._folder.wrote(file.path)
            if is_ours or self._is_temporary(file.path):
                raise SnmError(
                    f"{file.path} is a part of the model that this run writes, and would be lost. "
                    "Leave it out, or choose another --output."
                )

    def _is_temporary(self, path: str) -> bool:
        return f"{real(path)}/".startswith(f"{real(self.run.job.work_dir)}/")

    def _check_ours(self) -> None:
        if STORAGE.exists(self._folder.join(MARKER)) or self._has_manifest():
            return
        if not is_remote(self.path):
            if os.path.lexists(self.path) and not os.path.isdir(self.path):
                raise SnmError(
                    f"{self.path} is a file, and a model is a folder. Choose another --output."
                )
            try:
                names = os.listdir(self.path) if os.path.isdir(self.path) else []
            except OSError as error:
                raise from_os_error(error) from None
        else:
            names = [file.path.rpartition("/")[2] for file in list_files(self.path)]
        if any(
            name not in (_LOCK, ".DS_Store") and not name.startswith(f".{MARKER}") for name in names
        ):
            raise SnmError(
                f"{self.path} holds files that are not a model's, so it is never replaced. "
                "Give --output a new or empty folder."
            )

    def _has_manifest(self) -> bool:
        """Returns whether the folder has an snm manifest, even one that is damaged further on."""
        if not STORAGE.exists(self._folder.join(MANIFEST)):
            return False
        with STORAGE.open(self._folder.join(MANIFEST)) as file:
            return f'"format":"{FORMAT}"'.encode() in b"".join(file.read(1024).split())

    def _read_published(self) -> Manifest | None:
        if not STORAGE.exists(self._folder.join(MANIFEST)):
            return None
        try:
            return read_manifest(self._folder)
        except SnmError:
            if self.run.execution.overwrite:
                return None
            raise

    def _check_replaceable(self, start: str, chain: list[str]) -> None:
        old = self._read_published()
        if old is None or self.run.execution.overwrite:
            return
        if old.fingerprint != chain[-1] and not (old.fit is None and old.fingerprint in chain):
            is_source = old.fingerprint == start
            what = "this run's source" if is_source else "a model of other text or settings"
            raise SnmError(
                f"{self.path} holds {what}. "
                "Pass --overwrite to replace it, or choose another --output."
            )

    def _resume(self, chain: list[str]) -> tuple[int, Manifest | None]:
        """Returns the number of stages that are done, and their result."""
        for done in range(len(chain), 0, -1):
            found = list(self.run.checkpoints(chain[done - 1]))
            old = None if self.run.execution.overwrite else self._published
            if old is not None and old.fingerprint == chain[done - 1]:
                found.insert(0, old)
            for manifest in found:
                if self._is_whole(manifest):
                    return done, manifest
        return 0, None

    def _check_claim(self) -> None:
        """Stop if a later run has claimed the folder. Where there is no lock, the latest wins."""
        marker = self._folder.join(MARKER)
        if STORAGE.exists(marker):
            with STORAGE.open(marker) as file:
                if file.read(len(self.run.id)) == self.run.id.encode():
                    return
        self._claimed = False
        raise SnmError(
            f"A later run has taken over {self.path}, so this one stops. Wait for that one."
        )

    def _publish(self, manifest: Manifest) -> None:
        adoption = self._adoption()  # This has tasks only after an earlier release's checkpoint.
        manifest = adoption.collect(manifest, list(map(adoption.work, adoption.plan(manifest))))
        flush_below(self.path, [file.path for file in manifest.files()])
        self._check_claim()
        # A link here would lead to another model's manifest, as in a copy made by `cp -rs`.
        with replace_whole(self._folder.join(MANIFEST), follow_link=False) as file:
            file.write(encode_manifest(manifest, self._folder))
        self._published = manifest

    def _adoption(self) -> AdoptFiles:
        return AdoptFiles(self.run.job, self._folder, frozenset(self._former))

    def _is_whole(self, manifest: Manifest) -> bool:
        files, run = manifest.files(), self.run
        if not objects_are_whole(files, self.path, run.job.work_dir):
            return False
        if run.execution.is_local or all(is_remote(file.path) for file in files):
            return first_damaged(files) is None
        check = Stage("check", uuid.uuid4().hex, Steps(CheckFiles(run.job)))
        return not run.perform([check], manifest).warnings

    def _sweep(self) -> None:
        """Delete the files that we wrote and that the manifest does not name."""
        kept = set()
        if self._published is not None:
            kept = {file.path for file in self._published.files()}
            kept.add(self._folder.join(index_name(self._published)))
        found = {file.path for file in list_files(self.path)} - kept
        delete_below(
            self.path, (path for path in found if path in self._former or self._folder.wrote(path))
        )

    def _tidy(self) -> None:
        if self._published is not None or not STORAGE.exists(self._folder.join(MANIFEST)):
            self._sweep()
        cancel_uploads(self._folder.join(""), self._folder.wrote)
        if not is_remote(self.path):
            delete_abandoned(self.path)
        self.run.clear()
        delete_files([self._folder.join(MARKER)])
        self._claimed = False
