"""Find the priority of a given rank among sorted runs, reading little of them."""

from collections.abc import Sequence

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.ranges import KeyRange
from snm.tables.records import sort_records
from snm.tables.runs import Run, Share

_TOP = (1 << 63) - 1


def ranked(priorities: Array) -> Array:
    """Returns records that sort the highest priority first."""
    halves = (_TOP - priorities).view(np.uint32).reshape(-1, 2)
    return sort_records(halves, [1, 0])


def priority_at(runs: Sequence[Run], rank: int) -> int:
    """Returns the priority with `rank` others before it, or 0 if there are not that many."""
    if rank >= sum(run.records for run in runs):
        return 0
    # A run has under one stride of records between two fences, which brackets the answer.
    sketches = [run.sketch() for run in runs]
    fences = _values(np.concatenate([sketch.keys for sketch in sketches]))
    order = np.argsort(fences, kind="stable")
    at_most = np.cumsum(np.concatenate([sketch.sizes for sketch in sketches])[order])
    first = int(np.searchsorted(at_most, rank, "right"))
    last = int(np.searchsorted(at_most, rank + sum(run.stride for run in runs), "right")) + 1
    low = int(fences[order[first]])
    high = int(fences[order[last]]) + 1 if last < len(order) else None
    keys = KeyRange(divmod(low, 1 << 32), None if high is None else divmod(high, 1 << 32))
    before, near = 0, []
    for run in runs:
        span = run.span(keys)
        values = _values(Share(KeyRange(), 2, [span] if span.stop > span.start else []).read_all(2))
        before += span.start + int(np.count_nonzero(values < low))
        near.append(values[values >= low])
    return _TOP - int(np.sort(np.concatenate(near))[rank - before])


def _values(records: Array) -> Array:
    return records[:, 0].astype(np.int64) << 32 | records[:, 1]
