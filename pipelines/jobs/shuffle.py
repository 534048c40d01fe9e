"""Merge sorted runs in levels, so that no task reads from all of a great many.

Each step here takes a `Shuffle`, and gives one with the same records in other runs. It has no
tasks unless they save more than they cost, which is seldom so on one machine.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from snm.kernels.compiled import Array
from snm.storage.stores import is_remote
from snm.tables.merging import combine_records, merge_records
from snm.tables.runs import Run, Share, share_out, write_run
from snm_pipelines.running.job import Job
from snm_pipelines.running.parcels import pack, unpack
from snm_pipelines.running.scatter import Step

_REQUEST_BYTES, _SEEK_BYTES = 1 << 17, 1 << 12
"""Fetching a part of a run costs as much as passing on so many bytes, on a store and on a disk."""
_FEW_READS = 4096
_FAN_IN = 32
_MOST_TINY_READS = 256
"""A task that would make several times so many tiny reads has others make them first."""
_FEW_RECORDS = 1 << 23
"""One task can add up this many records in well under a second."""


class Shuffle(NamedTuple):
    """It holds sets of runs on their way from one step to another."""

    packed: Any
    runs: list[list[Run]]
    readers: Sequence[int]
    """This many tasks will read each set, each a range of it."""

    @classmethod
    def of(
        cls, job: Job, rest: Any, runs: list[list[Run]], readers: Sequence[int] = ()
    ) -> "Shuffle":
        return cls(
            pack(job, rest), [[run for run in some if run.records] for some in runs], readers
        )

    @property
    def rest(self) -> Any:
        """Returns whatever else the later step needs. The steps between do not open it."""
        return unpack(self.packed)

    def discard(self, job: Job) -> None:
        job.discard(run.path for runs in self.runs for run in runs)


def records_in(runs: Sequence[Run]) -> int:
    return sum(run.records for run in runs)


def bytes_to_merge(columns: int) -> int:
    return 12 * columns + 32


def groups_to_merge(runs: int, readers: int, tasks: int, size: float, is_store: bool) -> int:
    """Returns into how many groups to merge runs of `size` bytes in all, or 0 to leave them.

    Each group is merged by `tasks / groups` tasks, which read all its runs. A reader then reads
    from one or two tasks of each group. The number of groups makes these two costs alike.
    """
    groups = min(max(round(math.sqrt(runs * tasks / max(readers, 1))), 1), tasks)
    before, after = runs * readers, runs * -(-tasks // groups) + readers * groups
    read = _REQUEST_BYTES if is_store else _SEEK_BYTES
    if before <= max(2 * after, _FEW_READS) or (before - after) * read <= size:
        groups = 0
    if is_store and runs > 4 * _MOST_TINY_READS and before * read > 4 * size:
        return max(groups, min(runs // _MOST_TINY_READS, math.isqrt(runs)))
    return groups


class _Merge(Step[Shuffle, tuple[int, Share], tuple[int, list[Run]], Shuffle]):
    is_minor = True

    def groups(self, state: Shuffle, index: int, tasks: int) -> int:
        raise NotImplementedError

    def merge(self, records: Array, width: int) -> Array:
        raise NotImplementedError

    def plan(self, state: Shuffle) -> list[tuple[int, Share]]:
        if tasks := list(self._tasks(state)):
            self.job.begin("Merging sorted files", sum(s.records for _, s in tasks), "records")
        return tasks

    def _tasks(self, state: Shuffle) -> Iterator[tuple[int, Share]]:
        for index, runs in enumerate(state.runs):
            if runs:
                size = self.job.size(records_in(runs), bytes_to_merge(len(runs[0].bits)))
                groups = min(self.groups(state, index, -(-records_in(runs) // size)), len(runs))
                for group in range(groups):
                    start, stop = (len(runs) * n // groups for n in (group, group + 1))
                    yield from ((index, share) for share in share_out(runs[start:stop], size))

    def work(self, task: tuple[int, Share]) -> tuple[int, list[Run]]:
        index, share = task
        batches = share.read(self.job.most(bytes_to_merge(len(share.runs.each[0].bits))))
        merged = (self.merge(records, share.width) for records in batches if len(records))
        runs = [write_run(self.job.scratch, records, share.width) for records in merged]
        self.job.advance(share.records)
        return index, runs

    def collect(self, state: Shuffle, results: list[tuple[int, list[Run]]]) -> Shuffle:
        if not results:
            return state
        merged: dict[int, list[Run]] = {}
        for index, runs in results:
            merged.setdefault(index, []).extend(runs)
        self.job.discard(run.path for index in merged for run in state.runs[index])
        return state._replace(runs=[merged.get(n, runs) for n, runs in enumerate(state.runs)])


@dataclass(frozen=True)
class Regroup(_Merge):
    """This step keeps every record, and makes the part that each reader needs of a run larger."""

    beyond: int = 0
    """The records are also sorted by this many columns after their keys."""

    def groups(self, state: Shuffle, index: int, tasks: int) -> int:
        runs, is_store = state.runs[index], is_remote(self.job.work_dir)
        size = sum(run.size for run in runs)
        return groups_to_merge(len(runs), state.readers[index], tasks, size, is_store)

    def merge(self, records: Array, width: int) -> Array:
        return merge_records(records, width + self.beyond)


@dataclass(frozen=True)
class AddUp(_Merge):
    """This step adds up the counters of equal keys, where many runs hold much the same keys.

    A key may still be in several runs afterwards, so the reader must add them up too.
    """

    is_last: bool
    """The last level adds up all the runs. An earlier one adds up small groups of neighbours."""

    def groups(self, state: Shuffle, index: int, tasks: int) -> int:
        runs = state.runs[index]
        return groups_to_add(len(runs), records_in(runs), self.is_last, self.job)

    def merge(self, records: Array, width: int) -> Array:
        return combine_records(records, width)


def groups_to_add(runs: int, records: int, is_last: bool, job: Job) -> int:
    if records <= (job.task_size or _FEW_RECORDS) or runs <= (2 if is_last else 2 * _FAN_IN):
        return 0
    return 1 if is_last else -(-runs // _FAN_IN)


def adding_up(job: Job) -> tuple[AddUp, AddUp]:
    """Returns the steps after which one task can read what all the workers have counted."""
    return AddUp(job, is_last=False), AddUp(job, is_last=True)
