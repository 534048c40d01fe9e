"""Bring each task's `Usage` from a cluster to the driver, which shows progress and keeps a record.

A report is a small file, whose name alone tells the progress.
"""

import dataclasses
import itertools
import os
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import msgspec

from snm.storage import STORAGE, list_files
from snm.storage.file_kinds import RECORD, check_replaceable
from snm.storage.output import check_writable, replace_whole
from snm.storage.traffic import fetch_all
from snm_pipelines.running.progress import Monitor
from snm_pipelines.running.usage import Part, Usage


def leave_report(folder: str, usage: Usage) -> None:
    name = f"{usage.part}-{usage.number}-{zlib.crc32(usage.worker.encode()):08x}.json"
    with STORAGE.create(f"{folder}/{usage.place}/{name}") as file:
        file.write(msgspec.json.encode(usage))


def read_reports(folder: str) -> list[Usage]:
    paths = [file.path for file in list_files(folder)] if folder else []
    return list(filter(None, fetch_all(folder, _read, paths)))


def _read(path: str) -> Usage | None:
    """Returns None for a report on a disk that its worker has not finished."""
    with STORAGE.open(path) as file:
        try:
            return msgspec.json.decode(file.read(), type=Usage)
        except msgspec.DecodeError:
            return None


class Tally:
    """This shows the latest step that has reports. Its workers are those that have left any."""

    def __init__(self, folder: str, monitor: Monitor) -> None:
        self._folder, self._monitor = folder, monitor
        self._workers: set[str] = set()
        self._step, self._done = "", 0

    def show(self, stage: int) -> None:
        paths = sorted(file.path for file in list_files(f"{self._folder}/{stage:03d}"))
        self._workers |= {path.rpartition("-")[2] for path in paths}
        self._monitor.count_workers(len(self._workers))
        plans = [path for path in paths if os.path.basename(path).startswith("plan-")]
        if plans and (step := os.path.dirname(plans[-1])) != self._step:
            if (plan := _read(plans[-1])) is None or not plan.tasks:
                return
            self._step, self._done = step, 0
            self._monitor.begin_tasks(plan.label, plan.tasks)
        done = {p.rpartition("-")[0] for p in paths if p.startswith(f"{self._step}/task-")}
        if done:
            self._monitor.advance(len(done) - self._done)
            self._done = len(done)


class Record:
    """This is the file that `--record` names, with a line of JSON for each task of a run."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._path = None if path is None else os.fspath(path)
        self._groups: list[list[tuple[str, Usage]]] = []
        if self._path is not None:
            check_writable(self._path)
            check_replaceable(self._path, RECORD)

    def add(self, stages: Sequence[str], usages: list[Usage]) -> None:
        """Add the usages of one Beam job, given the names of its stages."""

        def turn(usage: Usage) -> tuple[str, int]:
            return usage.place, get_args(Part).index(usage.part)

        for _, group in itertools.groupby(sorted(usages, key=lambda u: (turn(u), u.number)), turn):
            self._groups.append([(stages[int(u.place.partition("/")[0])], u) for u in group])

    def write(self) -> None:
        if self._path is not None:
            check_replaceable(self._path, RECORD)  # The run itself may have written there.
            with replace_whole(self._path) as file:
                file.write(msgspec.json.Encoder().encode_lines(self._lines()))

    def _lines(self) -> Iterator[dict[str, Any]]:
        before = range(0)
        for group in self._groups:
            ids = range(before.stop, before.stop + len(group))
            for number, (stage, usage) in zip(ids, group, strict=True):
                fields = dataclasses.asdict(usage)
                del fields["place"], fields["number"]
                fields |= fields.pop("cost")
                yield {"id": number, "stage": stage, **fields, "waits_for": list(before)}
            before = ids
