"""Scale the record of a run to other text and other workers, and replay it.

A record is a chain of steps, each a plan, its tasks and a collection. The product's own rules say
how many tasks a step would have, and whether runs would be merged in levels first. The tables here
say how each step's work grows. The vocabulary is taken to stay as it is.
"""

import dataclasses
import heapq
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snm.storage.stores.objects import PART
from snm.storage.traffic import AT_ONCE
from snm.tables.table import GROUP_PAIRS, group_pairs_for
from snm_pipelines.jobs.shuffle import groups_to_add, groups_to_merge
from snm_pipelines.running.job import Job

ENTRIES_POWER = 0.91
"""Distinct entries grow as this power of the tokens."""
REQUEST_SECONDS = 0.001
"""A worker's own processor spends this long on each request to a store."""
_MERGE_SECONDS, _RECORD_BYTES, _BYTES_TO_MERGE = 60e-9, 12, 100
"""These are for one record, in a level of merging that the recorded run did not need."""
_SURVEY_TASK_SECONDS = 0.3
"""However little text it has, a task of the survey spends this long on its tables."""
_SERVER_BANDWIDTH = 100e6
"""A store copies this many bytes a second for one request."""
_LEAST_PIECE = 16 << 20
_STEP_REQUESTS = 4
"""A large step checks its lease, stores its tasks, and stores and reads its state."""
_SAMPLED_EVENTS = 30_000_000
_BYTES_PER_TOKEN = 160

_BY_BLOCK = {"Tokenize", "EncodeBlocks", "ExtractNGrams", "ExtractPairs", "SampleEvents"}
_BY_WORKER = {"DrawPassages", "CountClasses"}
_AS_BEFORE = {"ChooseVocabulary", "WriteLines", "MergeEdges", "AddUp", "Regroup"}
"""These steps' tasks grow in number as those of the step before do."""
_BOUNDED = {"FindClasses", "ListUses", "SortTerms", "RankCandidates", "MergeWinners"}
_BY_EVENTS = {"SampleEvents", "SortObservations"}
_SHUFFLES = {
    "ChooseVocabulary": 1,
    "MergeOrders": 3,
    "MergeRuns": 1,
    "RankCandidates": 1,
    "MergeWinners": 2,
    "LookUpCounts": 39,
    "SortObservations": 1,
    "WriteLines": 2,
}
"""Each task of these reads so many runs from each task of the step before."""
_INDEXED_BYTES = 1 << 17
"""To read part of a larger run, a task first reads part of its index."""
_BOUNDED_SERIAL = {"ChooseVocabulary", "MergeUnigrams", "FinishSurvey", *_BY_WORKER}
"""The plan and the collection of these mostly handle the vocabulary or the passages."""

SECONDS, REQUESTS, OVERLAPPED, READ, WRITTEN, RESULT = range(6)
_FIELDS = "seconds", "requests", "overlapped", "bytes_read", "bytes_written", "result_bytes"


class Machine(NamedTuple):
    """This is an object store. None stands for the disk that the record was made on."""

    latency: float
    bandwidth: float


@dataclasses.dataclass
class Step:
    stage: str
    name: str
    serial: np.ndarray
    """It holds the costs of the plan and the collection together, with a column for each field."""
    tasks: np.ndarray
    setup: np.ndarray
    """Each worker that has a task bears this once."""
    trips: int = 1
    sizes: list[list[int]] = dataclasses.field(default_factory=list)


class Recorded(NamedTuple):
    steps: list[Step]
    tokens: int
    workers: int
    seconds: float
    driver_seconds: float
    """This is the time outside any step: starting, submitting and publishing."""
    task_seconds: float
    trip_seconds: float
    start_seconds: float
    """This is that time for a tiny text. On a store, no forecast of the disk adds to it."""

    @classmethod
    def read(
        cls, path: Path, tokens: int, workers: int, *times: float, waits: bool = False
    ) -> "Recorded":
        """Without `waits`, tasks take their processor time, since the disk is not the cluster's."""
        steps, inside = [], 0.0
        for lines in _by_step(map(json.loads, path.read_text().splitlines())):
            first, last = lines[0], lines[-1]
            inside += last["start"] + last["seconds"] - first["start"]
            if not (waits or first["step"] == "RunAdaGrad"):  # The fit works on other threads.
                for cost in [*lines, *(line["setup"] for line in lines)]:
                    cost["seconds"] = cost["busy_seconds"]
            tasks = [line for line in lines if line["part"] == "task"]
            serial = [line for line in lines if line["part"] != "task"]
            setup = _costs([line["setup"] for line in tasks]).max(0, initial=0)
            own = _costs(serial + [line["setup"] for line in serial]).sum(0)
            trips = sum(not line["follows"] for line in serial)
            steps.append(Step(first["stage"], first["step"], own, _costs(tasks), setup, trips))
            steps[-1].sizes = first["sizes"]
            inside += times[2] * trips
        return cls(steps, tokens, workers, times[0], max(times[0] - inside, 0), *times[1:])


def _by_step(lines: Any) -> Iterator[list[dict[str, Any]]]:
    held = []
    for line in lines:
        held.append(line)
        if line["part"] == "collect":
            yield held
            held = []


def _costs(lines: list[dict[str, Any]]) -> np.ndarray:
    return np.array([[line.get(f, 0) for f in _FIELDS] for line in lines], float).reshape(-1, 6)


class Outcome(NamedTuple):
    seconds: float
    requests: float
    steps: list[tuple[str, int, float, float]]
    """It lists each step's name, tasks, serial seconds and other seconds."""


def project(record: Recorded, tokens: int, workers: int, store: Machine | None) -> Outcome:
    total, requests, found = record.start_seconds, 0.0, []
    if store is None:  # On a disk, the driver also flushes the model and deletes the counts.
        total += (record.driver_seconds - total) * (tokens / record.tokens) ** ENTRIES_POWER
    for step in _Scaler(record, tokens, workers, store).steps():
        serial = float(_seconds(step.serial, store)) + step.trips * record.trip_seconds
        serial += step.tasks[:, RESULT].sum() / (store.bandwidth if store else math.inf)
        seconds = _seconds(step.tasks, store, overlaps=step.name == "RunAdaGrad")
        shared = _schedule(seconds, float(_seconds(step.setup, store)), workers, record)
        total += serial + shared
        requests += step.serial[REQUESTS] + step.tasks[:, REQUESTS].sum()
        found.append((step.name, len(step.tasks), serial, shared))
    return Outcome(total, requests, found)


def _seconds(costs: np.ndarray, store: Machine | None, overlaps: bool = False) -> np.ndarray:
    """With `overlaps`, one thread waits for the store while another computes."""
    seconds, requests, overlapped, read, written, _ = costs.T
    if store is None:
        return seconds
    # Of overlapped requests, some must still follow others, as data follows a footer or an index.
    waits = (
        requests - overlapped + np.ceil(overlapped / AT_ONCE) + (overlapped > 1)
    ) * store.latency
    waits = waits + (read + written) / store.bandwidth + requests * REQUEST_SECONDS
    return np.maximum(seconds, waits) if overlaps else seconds + waits


def _schedule(seconds: np.ndarray, setup: float, workers: int, record: Recorded) -> float:
    """The scheduler hands out one task at a time, each to the worker that is free first."""
    if workers == 1:
        return (
            float(seconds.sum()) + len(seconds) * record.task_seconds + setup * bool(len(seconds))
        )
    free = [0.0] * min(workers, len(seconds))
    for number, length in enumerate(seconds.tolist()):
        start = max(free[0], number * record.task_seconds) + record.task_seconds
        heapq.heapreplace(free, start + length + setup * (number < workers))
    return max(free, default=0.0)


def _resampled(tasks: np.ndarray, count: int) -> np.ndarray:
    """Cut the same costs into another number of tasks. Costly stretches stay costly."""
    sums = np.vstack([np.zeros(6), np.cumsum(tasks, 0)])
    places = np.linspace(0, len(tasks), count + 1)
    return np.diff([np.interp(places, range(len(sums)), column) for column in sums.T]).T


class _Scaler:
    def __init__(self, record: Recorded, tokens: int, workers: int, store: Machine | None) -> None:
        self._record, self._store, self._tokens = record, store, tokens
        self._then = Job("/work", workers=record.workers)
        self._now = Job("s3://work" if store else "/work", workers=workers)
        self._text = tokens / record.tokens
        self._entries = self._text**ENTRIES_POWER
        self._events = min(tokens, _SAMPLED_EVENTS) / min(record.tokens, _SAMPLED_EVENTS)
        self._is_pruned = any(step.stage == "prune" for step in record.steps)
        self._has_events = any(step.name == "SampleEvents" for step in record.steps)
        self._serial = float(np.median([s.serial[SECONDS] for s in record.steps if len(s.tasks)]))
        self._least = min(step.serial[SECONDS] for step in record.steps if len(step.tasks))
        """Any plan and collection take this long together, whatever they handle."""
        self._blocks = self._more([[record.tokens, _BYTES_PER_TOKEN, 0]], self._text)
        self._manifest = self._blocks
        """The state that plans and collections handle has grown by this factor."""
        self._branches, self._published = 1.0, np.zeros(6)

    def steps(self) -> Iterator[Step]:
        count, ratio, growth = 1, 1.0, 1.0
        for step in self._record.steps:
            source, scaled = count, step.tasks
            if len(step.tasks):
                growth = self._growth(step, growth, ratio)
                ratio = self._ratio(step, growth, ratio)
                count = max(round(len(step.tasks) * ratio), 1)
                ratio, scaled = count / len(step.tasks), self._tasks(step, count, growth)
                if step.name in _SHUFFLES and self._store:
                    yield from self._shuffle(step, source, scaled)
            self._note_manifest(step, ratio)
            serial = self._serial_part(step, ratio if len(step.tasks) else 1)
            yield dataclasses.replace(step, tasks=scaled, serial=serial)
            if step.name in _BY_WORKER and len(scaled):
                yield from self._adding_up(step, scaled)

    def _is_small(self, step: Step) -> bool:
        return self._is_pruned and step.stage in ("fit", "adjust", "export")

    def _growth(self, step: Step, before: float, ratio: float) -> float:
        if step.name in _BOUNDED or self._is_small(step):
            return 1
        if step.name in _BY_EVENTS or step.name == "RunAdaGrad":
            return self._events if self._has_events else 1
        if step.name in ("MergeEdges", "AddUp"):  # Each range has about so many edges.
            return ratio
        if step.name == "Regroup":
            return before
        is_text = step.stage == "read" or step.name in _BY_BLOCK | _BY_WORKER
        return self._text if is_text else self._entries

    def _ratio(self, step: Step, growth: float, before: float) -> float:
        if step.name in _BY_BLOCK:
            return self._blocks
        if step.name in _BY_WORKER:
            blocks = self._now.tasks(self._tokens, _BYTES_PER_TOKEN)
            return min(self._now.workers, blocks) / len(step.tasks)
        if step.name in _AS_BEFORE:
            return before
        if step.name == "JoinParts":
            pieces = min(3 * self._now.workers, self._arpa_bytes() * growth / _LEAST_PIECE)
            return pieces / len(step.tasks)
        if step.name == "GuessFloor":  # Its branches are 400 slices, or as large as memory allows.
            total, each, held = step.sizes[0]
            return max(total * growth / self._now.size(round(total * growth), each, held) / 400, 1)
        if step.name == "SortObservations":  # Its tasks have one size.
            return growth
        sizes = step.sizes[-1:] if step.name == "SortNGrams" else step.sizes
        return self._more(sizes, growth) if sizes else 1

    def _more(self, sizes: list[list[int]], growth: float) -> float:
        def tasks(job: Job, factor: float) -> int:
            totals = ((round(total * factor), *rest) for total, *rest in sizes)
            return sum(-(-total // job.size(total, *rest)) for total, *rest in totals) or 1

        return tasks(self._now, growth) / tasks(self._then, 1)

    def _tasks(self, step: Step, count: int, growth: float) -> np.ndarray:
        tasks, each = _resampled(step.tasks, count) * growth, step.tasks.mean(0)
        if step.name in ("GatherTerms", "LookUpCounts"):
            self._bound_the_answers(step, tasks, growth)
        if step.name == "SampleEvents":  # It reads all the text, to take a bounded sample.
            tasks[:, READ] *= self._text / growth
        # A task opens as many files however large it is. The survey's tasks take many blocks.
        files = each[REQUESTS] - each[OVERLAPPED] - (each[READ] + each[WRITTEN]) // PART
        if step.name in _BY_WORKER:
            files *= self._blocks * len(step.tasks) / count
            tasks[:, WRITTEN] = each[WRITTEN]
            tasks[:, RESULT] /= growth
            tasks[:, SECONDS] += _SURVEY_TASK_SECONDS * max(1 - len(step.tasks) / count, 0)
        else:
            tasks[:, RESULT] = each[RESULT]
        tasks[:, OVERLAPPED] = each[OVERLAPPED]
        tasks[:, REQUESTS] = max(files, 1) + tasks[:, READ : WRITTEN + 1].sum(1) // PART
        tasks[:, REQUESTS] += tasks[:, OVERLAPPED]
        if step.name == "SortTerms":
            tasks[:, [REQUESTS, OVERLAPPED]] *= max(self._manifest, 1)
        if step.name == "JoinParts" and self._store:
            size = self._arpa_bytes() * growth / count
            tasks[:] = size / _SERVER_BANDWIDTH, 2 * size / PART, 0, 0, 0, 0
        return tasks

    def _bound_the_answers(self, step: Step, tasks: np.ndarray, growth: float) -> None:
        """These steps read the whole model, but answer a bounded number of questions.

        Their seconds are split between the two as their bytes are.
        """
        bounded = self._events if self._has_events else 1
        read, written = step.tasks[:, READ].sum(), step.tasks[:, WRITTEN].sum()
        asked = min(written * self._has_events * 1.5, read)  # A request is longer than its answer.
        tasks[:, WRITTEN] *= bounded / growth
        tasks[:, READ] *= (read - asked + asked * bounded / growth) / read
        tasks[:, SECONDS] *= (read - asked + (asked + written) * bounded / growth) / (
            read + written
        )

    def _arpa_bytes(self) -> float:
        steps = self._record.steps
        return sum(step.tasks[:, WRITTEN].sum() for step in steps if step.name == "WriteLines")

    def _shuffle(self, step: Step, sources: int, tasks: np.ndarray) -> Iterator[Step]:
        """Give the tasks their requests for runs, and yield any level of merging before them."""
        sets, readers, size = _SHUFFLES[step.name], len(tasks), tasks[:, READ].sum()
        if step.name == "LookUpCounts":
            size = tasks[:, WRITTEN].sum() * 1.5
        if step.name == "MergeRuns":
            sets, readers = len(step.sizes), max(readers // len(step.sizes), 1)
        records = size / sets / _RECORD_BYTES
        merges = self._now.tasks(round(records), _BYTES_TO_MERGE)
        groups = groups_to_merge(sources, readers, merges, size / sets, is_store=True)
        each = 1 + (size / sets / sources > _INDEXED_BYTES and step.name != "ChooseVocabulary")
        if groups and step.name != "ChooseVocabulary":
            merges = max(merges, groups)
            yield _merging("Regroup", sets * merges, sets * records, size, each * sources / groups)
            sources, each = 2 * groups, 2
        reads = each * sources * sets * readers / len(tasks)
        tasks[:, REQUESTS] += reads - tasks[:, OVERLAPPED]
        tasks[:, OVERLAPPED] = reads

    def _adding_up(self, step: Step, tasks: np.ndarray) -> Iterator[Step]:
        runs, size = len(tasks), step.tasks[:, WRITTEN].mean()
        for is_last in (False, True):
            records = round(runs * size / 6)
            if groups := groups_to_add(runs, records, is_last, self._now):
                merges = self._now.tasks(records, _BYTES_TO_MERGE)
                yield _merging("AddUp", merges, records, runs * size / 2, 2 * runs / groups)
                runs = groups

    def _note_manifest(self, step: Step, ratio: float) -> None:
        if step.name == "MergeOrders":
            total = round(step.sizes[0][0] * self._entries)
            group = group_pairs_for(total, self._now.size(total, *step.sizes[0][1:]))
            self._manifest = max(self._entries * GROUP_PAIRS / group, ratio)
        elif step.name == "MergeWinners":
            self._manifest = 1
        elif step.name == "ApplyWeights" and not self._is_pruned:
            self._manifest, self._branches = self._entries, ratio
        elif step.name == "AdoptFiles":
            self._published[SECONDS] = step.serial[SECONDS]

    def _serial_part(self, step: Step, ratio: float) -> np.ndarray:
        """Grow a plan and its collection with the step's tasks or the manifest, if that is more."""
        serial, factor = step.serial.copy(), max(self._manifest, ratio, 1)
        if step.name == "Commit":
            if self._store is None:  # Deleting the stage's files is most of it.
                return serial * (1 if self._is_small(step) else self._entries)
            # A store lists a thousand files in one request. The checkpoint is a manifest.
            serial[SECONDS] = min(serial[SECONDS], self._published[SECONDS] or self._serial)
            if not self._is_small(step):
                serial[REQUESTS] += self._now.tasks(self._tokens, _BYTES_PER_TOKEN) * 10 // 1000
        if ratio > 1 and self._store:
            serial[REQUESTS] = max(serial[REQUESTS], _STEP_REQUESTS)
        if step.name in _BOUNDED_SERIAL:
            serial[SECONDS] += self._serial * max(self._manifest - 1, 0)
            return serial
        if step.stage == "export" and step.name != "Commit" and not self._is_pruned:
            # These mostly handle runs. The manifest costs them what it costs a step without any.
            manifest = self._published * max(self._manifest - 1, 0)
            factor = max(self._branches, 1)
            return self._grown(serial, factor) + manifest * (step.name != "Regroup")
        return self._grown(serial, factor)

    def _grown(self, serial: np.ndarray, factor: float) -> np.ndarray:
        serial[[READ, WRITTEN]] *= factor
        serial[SECONDS] += max(serial[SECONDS] - self._least, 0) * (factor - 1)
        return serial


def _merging(name: str, tasks: int, records: float, size: float, reads: float) -> Step:
    each = [records * _MERGE_SECONDS / tasks, reads + 2, reads, size / tasks, size / tasks, 4000]
    # Its plan and its collection handle a few kilobytes for each task.
    serial = np.array([tasks * 3e-4, _STEP_REQUESTS, 0, tasks * 8000, tasks * 4000, 0])
    return Step("", name, serial, np.tile(each, (tasks, 1)), np.zeros(6))
