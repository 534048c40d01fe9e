"""Sorted runs carry records from the tasks that make them to the tasks that need them.

A task writes its records, sorted, as one temporary file, and passes on a `Run` that holds a
sparse index of it. From those indexes a planner cuts the keys into even ranges, and gives each
range's task the `Span` of every run that may hold its keys. Only references go through Beam.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.storage import STORAGE
from snm.storage.folders import Folder
from snm.tables.packing import SPARE, pack, unpack
from snm.tables.ranges import Fences, KeyRange, cut_ranges

_FENCES = 2048
"""A run has about this many fences. A task reads up to two strides too much of each run."""


class Span(NamedTuple):
    path: str
    bits: tuple[int, ...]
    start: int
    stop: int

    def read_into(self, records: Array) -> None:
        size = sum(self.bits) // 8
        data = np.empty(len(records) * size + SPARE, np.uint8)
        with STORAGE.open(self.path) as file:
            file.seek(self.start * size)
            if cast(Any, file).readinto(data[:-SPARE].data) != len(data) - SPARE:
                raise SnmError(f"{self.path} was cut short while in use. Rerun to resume.")
        unpack(self.bits, data, records)


class Run(NamedTuple):
    path: str
    bits: tuple[int, ...]
    """It gives the number of bits in each packed column."""
    records: int
    stride: int
    fences: Array
    """It holds the key of every `stride`-th record, and of the last."""

    def span(self, keys: KeyRange) -> Span:
        inside = keys.within(self.fences, self.fences.shape[1])
        start = (
            self.records if inside.start == len(self.fences) else (inside.start - 1) * self.stride
        )
        return Span(
            self.path, self.bits, max(start, 0), min(inside.stop * self.stride, self.records)
        )

    def sketch(self) -> Fences:
        starts = np.arange(0, self.records, self.stride)
        return Fences(self.fences[: len(starts)], np.diff(starts, append=self.records))


class Share(NamedTuple):
    """This is one task's part of some runs."""

    keys: KeyRange
    width: int
    spans: list[Span]

    @classmethod
    def of(cls, runs: Sequence[Run], keys: KeyRange) -> "Share":
        spans = [span for run in runs if (span := run.span(keys)).stop > span.start]
        return cls(keys, runs[0].fences.shape[1] if runs else 0, spans)

    @classmethod
    def slice_of(cls, run: Run, number: int, slices: int) -> "Share":
        """Returns one of `slices` even parts of a run, whatever their keys."""
        start, stop = (run.records * n // slices for n in (number, number + 1))
        spans = [Span(run.path, run.bits, start, stop)] * (stop > start)
        return cls(KeyRange(), run.fences.shape[1], spans)

    @property
    def records(self) -> int:
        """Returns an upper bound on the number of records in the share."""
        return sum(span.stop - span.start for span in self.spans)

    def read(self, size: int) -> Iterator[Array]:
        """Yield the range's records, run after run, in batches of about `size`."""
        batch: list[Span] = []
        held = 0
        for span in self.spans:
            if batch and held + span.stop - span.start > size:
                yield self._read(batch)
                batch, held = [], 0
            batch.append(span)
            held += span.stop - span.start
        if batch:
            yield self._read(batch)

    def merge(self, combine: Callable[[Array], Array], size: int) -> Array | None:
        """Fold batch by batch, so that a key that every run holds takes no more memory."""
        merged = None
        for batch in self.read(size):
            merged = combine(batch if merged is None else np.concatenate([merged, batch]))
        return merged if merged is not None and len(merged) else None

    def read_all(self, columns: int) -> Array:
        return self._read(self.spans) if self.spans else np.empty((0, columns), np.uint32)

    def _read(self, spans: list[Span]) -> Array:
        records = np.empty((sum(s.stop - s.start for s in spans), len(spans[0].bits)), np.uint32)
        count = 0
        for span in spans:
            part = records[count : count + span.stop - span.start]
            span.read_into(part)
            inside = self.keys.within(part, self.width)
            if inside.start:  # Close the gap with the part's own end; the order does not matter.
                moved = min(inside.start, inside.stop - inside.start)
                part[:moved] = part[inside.stop - moved : inside.stop]
            count += inside.stop - inside.start
        return records[:count]


def write_run(folder: Folder, records: Array, width: int) -> Run:
    """`records` are sorted by their first `width` columns, which are what ranges are cut by."""
    stride = max(len(records) // _FENCES, int(len(records) ** 0.5) // 4, 1)
    fences = np.concatenate([records[::stride, :width], records[-1:, :width]])
    bits, data = pack(records)
    path = folder.write("run.bin", data).path if len(records) else ""
    return Run(path, bits, len(records), stride, fences)


def share_out(runs: Iterable[Run], size: int) -> list[Share]:
    runs = list(runs)
    return [Share.of(runs, keys) for keys in cut_ranges([[run.sketch() for run in runs]], size)]
