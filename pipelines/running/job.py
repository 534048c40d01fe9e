"""A `Job` tells every task of a run where to write, and how much to take on."""

import functools
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from snm.errors import SnmError
from snm.sizes import format_bytes
from snm.storage import delete_files
from snm.storage.folders import Folder, StoredFile
from snm.storage.stores import is_remote
from snm.text.vocabulary import Vocabulary
from snm.threads import usable_cores
from snm_pipelines.running import usage
from snm_pipelines.running.progress import Monitor

_Held = TypeVar("_Held")

TASK_MEMORY = 48 << 20
"""A task needs at least this many bytes."""
_SMALLEST_TASK = 1 << 19
"""With fewer records than this, a task's own files cost more than its work."""
_USUAL_TASK = 1 << 21
"""With more records than this, a task leaves the processor's cache and gains nothing."""
_MOST_TASKS = 256
"""Every task reads from every run, so beyond this many, tasks grow as far as memory allows."""
_REMOTE_ROUNDS = 2
"""Each worker gets only this many tasks on an object store, where every read is a request."""


@dataclass(frozen=True)
class Job:
    work_dir: str
    memory: int = 4 << 30
    """Each process may use this many bytes."""
    workers: int = 1
    threads: int = 1
    """This many tasks share one process."""
    task_size: int | None = None
    """If set, each task takes this many records, whatever the memory and the workers."""
    beam_options: tuple[str, ...] | None = None
    """These set up the file systems of workers whose runner does not pass its options on."""
    retries: bool = True
    """This is true if the runner may run a task again after later ones have begun."""
    _run_id: str = ""
    """This keeps apart the scratch files of stages, and of runs that share a work folder."""
    _checkpoint: str = ""
    _version: str = ""
    _place: str = ""
    _reports: str = ""
    _is_light: bool = False

    def __post_init__(self) -> None:
        if min(self.memory, self.workers, self.threads, self.task_size or 1) < 1:
            raise SnmError("A job's memory, workers, threads and task size are each 1 or more.")

    @property
    def scratch(self) -> Folder:
        """This folder holds the files that only the running stage needs."""
        return Folder(self.work_dir) / f"scratch/{self._run_id}".rstrip("/")

    @property
    def checkpoint(self) -> str:
        """This file exists once the stage is finished."""
        return self._checkpoint

    @property
    def version(self) -> str:
        """On a cluster, this identifies the driver's snm, which each worker must have too."""
        return self._version

    @property
    def place(self) -> str:
        """This numbers the stage and the step."""
        return self._place

    @property
    def reports(self) -> str:
        """If this names a folder, each task on another machine leaves its `Usage` there."""
        return self._reports

    @property
    def is_light(self) -> bool:
        """This is true if the text is so short that every step is minor."""
        return self._is_light

    @property
    def cores(self) -> int:
        """A step's only task may use this many threads, since the other workers are idle."""
        return max(self.threads, usable_cores() * self.retries)

    @property
    def staging(self) -> str:
        """This folder holds the results that the finished model will not need."""
        return Folder(self.work_dir).join("staged")

    def folder(self, path: str) -> Folder:
        return Folder(path, is_temporary=path == self.staging)

    @property
    def lease(self) -> str | None:
        """This file exists while a cluster's driver wants the stage, and it is not finished.

        Beam's job server does not pass a cancellation on to Flink, so tasks look for themselves.
        """
        return self.scratch.join("lease") if self._checkpoint and self.retries else None

    def discard(self, paths: Iterable[str]) -> None:
        """Delete temporary files early where that is safe. Most then never reach the disk."""
        if not self.retries:
            delete_files(filter(None, paths))

    def most(self, bytes_each: int, held: int = 0) -> int:
        """Returns how many records fit one task's memory, beside the process's `held` bytes."""
        return self.task_size or max(self.memory - held, TASK_MEMORY) // self.threads // bytes_each

    def size(self, total: int, bytes_each: int, held: int = 0) -> int:
        """Returns how many of `total` records each task should take."""
        if measured := usage.current.get():
            measured.sizes.append((total, bytes_each, held))
        if self.task_size:
            return self.task_size
        size = min(max(-(-total // (4 * self.workers)), _SMALLEST_TASK), _USUAL_TASK)
        size = max(size, -(-total // max(_MOST_TASKS, 4 * self.workers)))
        if is_remote(self.work_dir):
            size = max(-(-total // (_REMOTE_ROUNDS * self.workers)), _SMALLEST_TASK)
        size = min(size, self.most(bytes_each, held))
        if (tasks := -(-total // size)) > self.workers:  # Give every worker as many.
            tasks += -tasks % self.workers
        return -(-total // tasks) if tasks > 1 else size

    def tasks(self, total: int, bytes_each: int) -> int:
        return max(-(-total // self.size(total, bytes_each)), 1)

    def require(self, held: int, what: str, cure: str = "") -> None:
        needed = held + self.threads * TASK_MEMORY
        if needed > self.memory:
            raise SnmError(
                f"--memory {format_bytes(self.memory)} is too small for {what}. "
                f"Give at least --memory {-(-needed // 2**20)}M{cure and ', or '}{cure}."
            )

    def begin(self, label: str, total: float = 0, unit: str = "") -> None:
        if measured := usage.current.get():
            measured.label = label
        if monitor := Monitor.active.get(self.work_dir):
            monitor.begin(label, total, unit)

    def advance(self, amount: float) -> None:
        if monitor := Monitor.active.get(self.work_dir):
            monitor.advance(amount)


_held: dict[str, tuple[Any, Any]] = {}
_holding = threading.RLock()


def hold(kind: str, key: object, load: Callable[[], _Held]) -> _Held:
    """Returns an object that the tasks of a process share, and loads it if `key` has changed.

    Only one object of each kind is kept. The key names the files that it is loaded from.
    """
    with _holding:
        if kind not in _held or _held[kind][0] != key:
            _held.pop(kind, None)
            with usage.setting_up():
                _held[kind] = key, load()
        return _held[kind][1]


def release_held() -> None:
    with _holding:
        _held.clear()


def vocabulary_of(file: StoredFile) -> Vocabulary:
    return hold("vocabulary", file, functools.partial(Vocabulary.load, file))
