"""Find the priority of a given rank among sorted runs, reading little of them."""

from collections.abc import Sequence

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.ranges import KeyRange
from snm.tables.records import sort_records
from snm.tables.runs import Run, Runs, Share, read_spans

_TOP = (1 << 63) - 1


def ranked(priorities: Array) -> Array:
    """Returns records that sort the highest priority first."""
    halves = (_TOP - priorities).view(np.uint32).reshape(-1, 2)
    return sort_records(halves, [1, 0])


def priority_at(runs: Sequence[Run], rank: int) -> int:
    """Returns the priority with `rank` others before it, or 0 if there are not that many."""
    if rank >= sum(run.records for run in runs):
        return 0
    # A run has only so many records between two fences, which brackets the answer.
    sketches = [run.sketch() for run in runs if run.records]
    fences = _values(np.concatenate([sketch.keys for sketch in sketches]))
    order = np.argsort(fences, kind="stable")
    at_most = np.cumsum(np.concatenate([sketch.sizes for sketch in sketches])[order])
    doubt = sum(int(sketch.sizes.max()) for sketch in sketches)
    first = int(np.searchsorted(at_most, rank, "right"))
    last = int(np.searchsorted(at_most, rank + doubt, "right")) + 1
    low = int(fences[order[first]])
    high = int(fences[order[last]]) + 1 if last < len(order) else None
    keys = KeyRange(divmod(low, 1 << 32), None if high is None else divmod(high, 1 << 32))
    spans = Share(Runs(runs), keys).spans()
    before = sum(span.start for span in spans)
    before += sum(run.records for run in runs if (_values(run.fences[-1:]) < low).any())
    return _TOP - int(np.sort(_values(read_spans(spans)[0]))[rank - before])


def _values(records: Array) -> Array:
    return records[:, 0].astype(np.int64) << 32 | records[:, 1]
