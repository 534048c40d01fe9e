"""Drop the entries that lost, and pass their counts to the right place.

A row remembers what it lost, as `dropped_count` and `dropped_pairs`, and backs off by that much.
Below the top order `continuation` becomes the effective count: a kept n-gram passes 1 to its
suffix, and a dropped one its whole count. That is the suffix's count, less C − 1 for each kept
n-gram above it, so only kept entries have to meet.

An entry is `fragile` if it would have lost without the passages that the model is fitted on. The
fit must not see it there, or it would find every rare entry trustworthy.

Records of kept n-grams are (feature, target, count, dropped_count, dropped_pairs, fragile, what the
order above takes).
"""

from collections.abc import Callable, Iterator

import numpy as np

from snm.features import NGram
from snm.kernels.compiled import Array
from snm.tables.branch import Branch, Level
from snm.tables.records import counter, sum_records, with_counters
from snm.tables.rows import Rows, dropped
from snm.text.ids import UNKNOWN

_KEPT = ("count", "dropped_count", "dropped_pairs", "fragile")


def cut_branch(
    branch: Branch, winners: Callable[[Level], tuple[Array, Array]]
) -> Iterator[tuple[Level, Rows]]:
    """Yield the owned rows, pruned. `winners` gives a level's kept keys, and which are fragile."""
    kept: dict[int, Array] = {}
    for level in branch.walk(_KEPT):
        rows, kind = level.rows, level.table.type
        keep = np.full(len(rows.keys), level.parent is None)
        fragile = np.zeros(len(keep), np.bool_)
        if kind.is_ngram and not isinstance(kind, NGram):
            keep = kept[kind.adjacent][level.in_parent.pair]
        elif level.parent is not None:
            won, is_fragile = winners(level)
            pairs = rows.find(won).pair
            keep[pairs], fragile[pairs] = True, is_fragile
        if isinstance(kind, NGram):
            kept[level.index] = keep
        chosen = np.flatnonzero(keep[level.owned]) + level.first_owned
        left = _take(rows, chosen)
        left.columns["fragile"] = left.columns.get("fragile", 0) | fragile[chosen].astype(np.int64)
        yield level, left


def _take(rows: Rows, chosen: Array) -> Rows:
    """Returns the chosen pairs, in rows that record what they lost."""
    left = rows.take_pairs(chosen)
    row = np.searchsorted(rows.starts, chosen[left.starts[:-1]], "right") - 1
    lost = {
        "dropped_count": rows.sums(rows["count"])[row] - left.sums(left["count"]),
        "dropped_pairs": rows.starts[row + 1] - rows.starts[row] - left.sizes,
    }
    for name, now in lost.items():
        left.columns[name] = left.repeat(dropped(left, name) + now.astype(np.int64))
    return left


def own_records(rows: Rows) -> Array:
    return with_counters(rows.keys, *(rows[name] for name in _KEPT), 0)


def suffix_records(rows: Rows) -> Array:
    records = with_counters(rows.keys, *[0] * len(_KEPT), rows["count"] - 1)
    width = rows.width
    return sum_records(
        records, [*range(width - 1), width], range(width + 1, records.shape[1], 2), width - 1
    )


def as_pruned_rows(records: Array, width: int, is_top: bool) -> Rows:
    *counters, taken = (
        counter(records, column) for column in range(width + 1, records.shape[1], 2)
    )
    columns = dict(zip(_KEPT, counters, strict=True))
    if not is_top:
        columns["continuation"] = columns["count"] - taken
    return Rows.of(np.ascontiguousarray(records[:, : width + 1]), columns)


def drop_unknown(unigrams: Rows) -> None:
    """Spread the count of `<unk>` over all words, as `lmplz` does for the words that it drops."""
    unigrams["dropped_count"][:] += unigrams["count"][UNKNOWN]
    for name in unigrams.columns.keys() & {"count", "continuation"}:
        unigrams[name][UNKNOWN] = 0
