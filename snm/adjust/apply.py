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


def adjusted_levels(branch: Branch, estimator: Values) -> Iterator[Level]:
    """Walk the branch with each pair's value, and any row sums that are not the values' sums."""
    for level in branch.walk(COUNT_COLUMNS):
        values = np.minimum(estimator.values(level), _LARGEST_VALUE).astype(np.float32)
        if isinstance(estimator, OwnRowSums):
            sums = level.rows.repeat(estimator.row_sums(level).astype(np.float32))
            level.rows.columns.update(value=values, row_sum=sums)
        level.rows.columns["value"] = values
        yield level


def adjust_branch(folder: Folder, branch: Branch, estimator: Values) -> Iterator[list[Shard]]:
    """Write and yield the branch's shard of each table."""
    for level in adjusted_levels(branch, estimator):
        rows = level.rows
        if "row_sum" not in rows.columns:
            rows.columns["row_sum"] = rows.repeat(rows.sums(rows["value"]).astype(np.float32))
        yield write_shard(
            folder, level.table.type, branch.number, rows.from_pair(level.first_owned)
        )
