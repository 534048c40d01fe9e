"""This is interpolated modified Kneser-Ney, written as an SNM.

    M[h, w] = (c[h, w] − D) / c[h] · S(h)        S(h) = S(h′) / γ(h)

`c` is the continuation count below the top order, γ(h) the share of the row that was discounted
or pruned, and h′ the parent. The held-out estimator starts from it.
"""

from collections.abc import Sequence

import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.tables.branch import Level
from snm.tables.manifest import Manifest
from snm.tables.rows import Rows, dropped
from snm.tables.table import Table

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


class KneserNey:
    """It takes the n-gram levels of one branch, which must come in order."""

    def __init__(self) -> None:
        self._scales = np.ones(1)
        """This is S(h) for each row of the previous level."""

    def values(self, level: Level) -> Array:
        rows = level.rows
        values, backoff = discounted(level)
        if level.parent is None:
            return values + backoff.sum() / max(len(values), 1)
        self._scales = self._scales[level.in_parent.row[rows.starts[:-1]]] / backoff
        values *= rows.repeat(self._scales)
        return values


def discounted(level: Level) -> tuple[Array, Array]:
    """Returns what `discount` gives with the table's own discounts."""
    column = counted_column(level.table)
    discounts = estimate_discounts(level.table.counts_of_counts[column]) or FALLBACK_DISCOUNTS
    return discount(level.rows, column, discounts)


def counted_column(table: Table) -> str:
    return "continuation" if "continuation" in table.columns else "count"


def estimate_discounts(counts_of_counts: Sequence[int]) -> tuple[float, ...] | None:
    """Returns the discounts of 1, 2 and more (Chen and Goodman 1998, equation 26), or None."""
    n = [0, *counts_of_counts]
    if not all(n[1:4]):
        return None
    y = n[1] / (n[1] + 2 * n[2])
    discounts = tuple(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))
    return discounts if min(discounts) > 0 else None


def fallback_warnings(manifest: Manifest) -> list[str]:
    orders = [
        str(table.type.adjacent + 1)
        for table in manifest.ngrams
        if table.pairs and not estimate_discounts(table.counts_of_counts[counted_column(table)])
    ]
    message = (
        f"The text is too small or too regular to estimate Kneser-Ney's discounts for order "
        f"{', '.join(orders)}, so the fixed discounts {FALLBACK_DISCOUNTS} are used there."
    )
    return [message] if orders else []


def discount(rows: Rows, column: str, discounts: Sequence[float]) -> tuple[Array, Array]:
    """Returns each pair's discounted share of its row, and the share of each row that is left."""
    shares, left = np.empty(len(rows.keys)), np.empty(len(rows))
    by_count = np.array([0.0, *discounts])
    _discount(rows.starts, rows[column], dropped(rows, "dropped_count"), by_count, shares, left)
    return shares, left


@kernel
def _discount(
    starts: Array, counts: Array, dropped: Array, discounts: Array, shares: Array, left: Array
) -> None:
    for row in range(len(left)):
        total, taken = dropped[row], float(dropped[row])
        for pair in range(starts[row], starts[row + 1]):
            total += counts[pair]
            taken += discounts[min(counts[pair], 3)]
        for pair in range(starts[row], starts[row + 1]):
            shares[pair] = (counts[pair] - discounts[min(counts[pair], 3)]) / max(total, 1)
        left[row] = taken / total if total else 1
