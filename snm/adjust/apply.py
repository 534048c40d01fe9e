"""Apply an estimator to a branch.

In:  tables of counts.
Out: the same tables with each pair's `value`, M[f,t], and its feature's `row_sum`.
"""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from snm.kernels.compiled import Array
from snm.storage.folders import Folder
from snm.tables.branch import Branch, Level
from snm.tables.rows import Rows
from snm.tables.table import COUNT_COLUMNS, Shard, write_shard

_LARGEST_VALUE = 1e30
"""This cap leaves room in single precision for the sum of a row."""


class Values(Protocol):
    def values(self, level: Level) -> Array:
        """Returns each pair's value. It is called for each level of one branch, parents first."""


@runtime_checkable
class OwnRowSums(Protocol):
    """This is an estimator whose scores are not to be normalised."""

    def row_sums(self, level: Level) -> Array: ...


def adjust_branch(folder: Folder, branch: Branch, estimator: Values) -> Iterator[list[Shard]]:
    """Write and yield the branch's shard of each table."""
    for level in branch.walk(COUNT_COLUMNS):
        values = np.minimum(estimator.values(level), _LARGEST_VALUE).astype(np.float32)
        sums = (
            estimator.row_sums(level)
            if isinstance(estimator, OwnRowSums)
            else level.rows.sums(values)
        )
        sums = level.rows.repeat(sums.astype(np.float32))
        columns = level.rows.columns | {"value": values, "row_sum": sums}
        rows = Rows(level.rows.keys, level.rows.starts, columns).from_pair(level.first_owned)
        yield write_shard(folder, level.table.type, branch.number, rows)
