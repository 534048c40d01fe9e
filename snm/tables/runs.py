"""Sorted runs carry records from the tasks that make them to the tasks that need them.

A task writes its records, sorted, as one temporary file that ends in an index. It passes on a
`Run`, which holds only a sample of that index. From those samples a planner cuts the keys into even
ranges. Each range's task then finds its own part of every run, so planning never pairs runs with
ranges. Only references go through Beam.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.storage import STORAGE
from snm.storage.folders import Folder
from snm.storage.traffic import fetch_all
from snm.tables.packing import SPARE, pack, unpack
from snm.tables.ranges import Fences, KeyRange, cut_ranges

FENCES, FEW_FENCES = 256, 32
"""A run has up to so many fences. Few will do where each run is far smaller than a range."""
_FENCES_FOR_TASKS = 1 << 14
"""Tasks are given about this many fences of all the runs together, and at least a few of each."""
_SLACK = 1 << 15
"""Reading up to so many bytes too much is better than first reading a run's index."""
_KEY_BYTES = 4


class Run(NamedTuple):
    path: str
    bits: tuple[int, ...]
    """It gives the number of bits in each packed column."""
    records: int
    stride: int
    """The index holds the key of every `stride`-th record."""
    fences: Array
    """It holds the keys of the first record, of some that the index has, and of the last."""
    places: Array
    """It holds the number of each fence's record."""

    @property
    def width(self) -> int:
        return int(self.fences.shape[1])

    @property
    def size(self) -> int:
        """Returns the bytes of the records."""
        return self.records * sum(self.bits) // 8

    def sketch(self) -> Fences:
        return Fences(self.fences, np.diff(self.places, append=self.records))

    def thinned(self, fences: int) -> "Run":
        if (step := len(self.places) // fences) < 2:
            return self
        kept = np.append(np.arange(0, len(self.places) - 1, step), -1)
        return self._replace(fences=self.fences[kept], places=self.places[kept])

    def span(self, keys: KeyRange) -> "Span":
        """Returns a span that holds the range, as far as the fences tell."""
        inside, places = keys.within(self.fences, self.width), self.places
        if inside.start == len(places) or not inside.stop:
            return Span(self, 0, 0)
        start = int(places[max(inside.start - 1, 0)])
        stop = int(places[inside.stop]) if inside.stop < len(places) else self.records
        return Span(self, start, stop, max(int(places[inside.stop - 1] - places[inside.start]), 0))


class Span(NamedTuple):
    run: Run
    start: int
    stop: int
    certain: int = 0
    """At least this many of its records are known to be wanted."""

    @property
    def records(self) -> int:
        return self.stop - self.start

    @property
    def is_loose(self) -> bool:
        return (self.records - self.certain) * sum(self.run.bits) > 8 * _SLACK

    def narrowed(self, keys: KeyRange) -> "Span":
        """Returns the part that holds the range, as far as the run's index tells."""
        run = self.run
        first, stop = self.start // run.stride, -(-self.stop // run.stride)
        index = np.empty((stop - first, run.width), np.uint32)
        _read_into(run.path, run.size + first * run.width * _KEY_BYTES, index)
        inside = keys.within(index, run.width)
        start = max((first + inside.start - 1) * run.stride, self.start)
        return Span(run, start, max(min((first + inside.stop) * run.stride, self.stop), start))

    def read_into(self, records: Array) -> None:
        size = sum(self.run.bits) // 8
        data = np.empty(len(records) * size + SPARE, np.uint8)
        _read_into(self.run.path, self.start * size, data[:-SPARE])
        unpack(self.run.bits, data, records)


class Runs:
    """These are all the runs that a step's tasks read from. A worker loads them once."""

    def __init__(self, runs: Iterable[Run]) -> None:
        runs = list(runs)
        self.width = runs[0].width if runs else 0
        fences = max(_FENCES_FOR_TASKS // max(len(runs), 1), 4)
        self.each = [run.thinned(fences) for run in runs if run.records]


class Share(NamedTuple):
    """This is one task's part of some runs."""

    runs: Runs
    keys: KeyRange = KeyRange()
    records: int = 0
    """This estimate serves to report progress."""
    part: tuple[int, int] | None = None
    """With (n, parts), the share is the n-th of so many even parts of each run, whatever keys."""

    @property
    def width(self) -> int:
        return self.runs.width

    def spans(self) -> list[Span]:
        runs = self.runs.each
        if self.part is not None:
            number, parts = self.part
            spans = [Span(r, *(r.records * n // parts for n in (number, number + 1))) for r in runs]
        else:
            spans = [run.span(self.keys) for run in runs]
            if self.width and (loose := [n for n, span in enumerate(spans) if span.is_loose]):
                found = fetch_all(runs[0].path, lambda n: spans[n].narrowed(self.keys), loose)
                for number, span in zip(loose, found, strict=True):
                    spans[number] = span
        return [span for span in spans if span.records > 0]

    def read(self, size: int) -> Iterator[Array]:
        """Yield the range's records, run after run, in batches of about `size`."""
        batch: list[Span] = []
        held = 0
        for span in self.spans():
            if batch and held + span.records > size:
                yield self._read(batch)
                batch, held = [], 0
            batch.append(span)
            held += span.records
        if batch:
            yield self._read(batch)

    def merge(self, combine: Callable[[Array], Array], size: int) -> Array | None:
        """Fold batch by batch, so that a key that every run holds takes no more memory."""
        merged = None
        for batch in self.read(size):
            merged = combine(batch if merged is None else np.concatenate([merged, batch]))
        return merged if merged is not None and len(merged) else None

    def read_all(self, columns: int) -> Array:
        spans = self.spans()
        return self._read(spans) if spans else np.empty((0, columns), np.uint32)

    def _read(self, spans: list[Span]) -> Array:
        records, parts = read_spans(spans)
        flat, filled = records.reshape(-1), 0  # A flat array moves within itself without a copy.
        for part in parts:
            wanted = part[self.keys.within(part, self.width)].reshape(-1)
            flat[filled : filled + len(wanted)] = wanted
            filled += len(wanted)
        return records[: filled // records.shape[1]]


def read_spans(spans: Sequence[Span]) -> tuple[Array, list[Array]]:
    """Returns the records of all the spans, and a view of each span's."""
    ends = np.cumsum([span.records for span in spans])
    records = np.empty((ends[-1], len(spans[0].run.bits)), np.uint32)
    parts = np.split(records, ends[:-1])
    fetch_all(spans[0].run.path, lambda n: spans[n].read_into(parts[n]), range(len(spans)))
    return records, parts


def _read_into(path: str, offset: int, data: Array) -> None:
    if data.nbytes:
        with STORAGE.open(path) as file:
            file.seek(offset)
            if cast(Any, file).readinto(data.data.cast("B")) != data.nbytes:
                raise SnmError(f"{path} was cut short while in use. Rerun to resume.")


def write_run(folder: Folder, records: Array, width: int, fences: int = FENCES) -> Run:
    """`records` are sorted by their first `width` columns, which are what ranges are cut by."""
    count = len(records)
    stride = max(min(count // (8 * fences), int(count**0.5) // 4), 1)
    bits, data = pack(records)
    if not count:
        return Run("", bits, 0, stride, records[:, :width].copy(), np.empty(0, np.int32))
    file = folder.write("run.bin", data, np.ascontiguousarray(records[::stride, :width]))
    # Runs of like text have like keys. Their fences are staggered, or they would all coincide.
    step = -(-count // (stride * fences))
    inner = np.arange((1 + file.crc32 % step) * stride, count - 1, step * stride)
    places = np.concatenate([[0], inner, [count - 1]]).astype(np.int32)
    return Run(file.path, bits, count, stride, records[places, :width], places)


def share_out(runs: Iterable[Run], size: int) -> list[Share]:
    runs = list(runs)
    ranges, shared = cut_ranges([[run.sketch() for run in runs]], size), Runs(runs)
    records = sum(run.records for run in runs) // len(ranges)
    return [Share(shared, keys, records) for keys in ranges]
