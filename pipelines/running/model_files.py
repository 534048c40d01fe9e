"""Copy and check a model's files in tasks, so that the driver need not read them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from snm.errors import SnmError
from snm.storage import list_files
from snm.storage.folders import Folder, StoredFile
from snm.storage.joining import copy_file
from snm.storage.stores import is_remote
from snm.storage.traffic import fetch_all
from snm.tables.manifest import Manifest
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step


def _in_groups(job: Job, files: list[StoredFile]) -> list[list[StoredFile]]:
    tasks = min(len(files), 2 * job.workers)
    return [files[task::tasks] for task in range(tasks)]


_Copies = dict[StoredFile, StoredFile]


@dataclass(frozen=True)
class AdoptFiles(Step[Manifest, tuple[list[StoredFile], str], _Copies, Manifest]):
    """This step copies in the files that were staged, or are of the model's source."""

    is_minor = True
    folder: Folder
    former: frozenset[str]
    """These are the files of models that were in the folder before."""

    def plan(self, state: Manifest) -> list[tuple[list[StoredFile], str]]:
        outside = [
            file
            for file in state.files()
            if not (file.path in self.former or self.folder.wrote(file.path))
        ]
        if outside:
            self.job.begin("Copying files into the model", sum(f.size for f in outside), "bytes")
        origin = state.vocabulary.path.rpartition("/")[0]
        return [(files, origin) for files in _in_groups(self.job, outside)]

    def work(self, task: tuple[list[StoredFile], str]) -> _Copies:
        files, origin = task
        copies = fetch_all(self.folder.path, lambda file: self._copy(file, origin), files)
        return dict(zip(files, copies, strict=True))

    def _copy(self, file: StoredFile, origin: str) -> StoredFile:
        roots = [root for root in (self.job.staging, origin) if file.path.startswith(f"{root}/")]
        name = file.path.removeprefix(f"{max(roots, key=len, default=self.folder.path)}/")
        stem, suffix = os.path.splitext(name)
        copy = copy_file(file, self.folder, stem.rpartition("-")[0] + suffix)
        self.job.advance(file.size)
        return copy

    def collect(self, state: Manifest, results: list[_Copies]) -> Manifest:
        copies = {file: copy for result in results for file, copy in result.items()}
        return state.map_files(lambda file: copies.get(file, file)) if copies else state


class CheckFiles(Step[Manifest, list[StoredFile], str | None, Manifest]):
    """This step gives a manifest with a warning if a file on a disk is damaged, and else none."""

    def plan(self, state: Manifest) -> list[list[StoredFile]]:
        return _in_groups(self.job, [f for f in state.files() if not is_remote(f.path)])

    def work(self, task: list[StoredFile]) -> str | None:
        return first_damaged(task)

    def collect(self, state: Manifest, results: list[str | None]) -> Manifest:
        damaged = [f"{path} is damaged, so it is made again." for path in results if path]
        return state.with_(warnings=damaged[:1], tables=[], blocks=[])


def first_damaged(files: Sequence[StoredFile]) -> str | None:
    """Check the content of the files that are on a disk, where a power cut can leave holes."""
    for file in files:
        try:
            if not is_remote(file.path):
                file.check()
        except (OSError, SnmError):
            return file.path
    return None


def objects_are_whole(files: Sequence[StoredFile], *folders: str) -> bool:
    """Check the files that are in a store. An object is never half written, so its size tells."""
    sizes: dict[str, int] = {}
    listed: tuple[str, ...] = ()
    for file in files:
        if is_remote(file.path) and not file.path.startswith(listed):
            parent = file.path.rpartition("/")[0]  # The first file of a source is at its top.
            folder = next((f for f in folders if file.path.startswith(f"{f}/")), parent)
            sizes |= {found.path: found.size for found in list_files(folder)}
            listed += (f"{folder}/",)
    return all(sizes.get(file.path) == file.size for file in files if is_remote(file.path))
