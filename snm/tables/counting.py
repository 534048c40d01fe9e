"""Count feature-target pairs exactly.

In:  events.
Out: sorted runs of (feature, target, counters), and from their merge, a table's rows.

An event is counted once among the n-grams, under its longest context. Each order is then summed
from the one above it, which also gives its continuation counts: the number of distinct words seen
just before the feature. The top order has none.
"""

from collections.abc import Iterator

import numpy as np

from snm.features import NGram
from snm.features.base import FeatureType
from snm.kernels.compiled import Array
from snm.tables.merging import combine_records, combine_two
from snm.tables.records import ONE, counter, sum_records, with_counters
from snm.tables.rows import Rows, row_starts
from snm.text.blocks import Events
from snm.text.ids import BEGIN

COUNTED = 6
"""Counts of counts go this far, since Katz discounts the counts up to 5."""


def count_pairs(kind: FeatureType, events: Events, size: int) -> Iterator[Array]:
    """Yield sorted batches of records of (feature, target, count)."""
    for batch in kind.batches(events, size):
        yield sum_records(kind.extract(events.choose(batch)).keys, range(kind.width + 1), [ONE])


def count_longest(order: int, events: Events, size: int) -> Iterator[tuple[int, Array]]:
    """Yield each context length, with records of the events whose longest context it is.

    Contexts below the top order hold `<s>`. Nothing comes before them, so their records have the
    count a second time, as the continuation count.
    """
    depth = np.minimum(events.depth[events.at], order - 1)
    is_top = depth == order - 1
    top, others, depth = events.choose(is_top), events.choose(~is_top), depth[~is_top]
    for length in range(order):
        kind, chosen = NGram(length), top if length == order - 1 else others.choose(depth == length)
        counters = [ONE] if length == order - 1 else [ONE, ONE]
        for batch in kind.batches(chosen, size):
            keys = kind.extract(chosen.choose(batch)).keys
            yield length, sum_records(keys, range(length + 1), counters)


def add_up(records: Array, width: int) -> Array:
    """Merge records whose feature has `width` ids."""
    return combine_records(records, width + 1)


def add_up_parts(many: Array | None, few: Array | None, width: int) -> Array | None:
    """Merge the parts that are not None or empty. Each must be merged already."""
    given = [part for part in (many, few) if part is not None and len(part)]
    return combine_two(given[0], given[1], width + 1) if given[1:] else next(iter(given), None)


def shorten(records: Array, width: int) -> Array:
    """Sum merged n-grams into the order below, as (suffix, target, count, continuation)."""
    return sum_records(records, [*range(width - 1), width], [width + 1, ONE], presorted=width - 1)


def every_word(vocabulary_size: int, order: int) -> Array:
    """Returns unigram records with zero counts, so that the empty feature has all targets."""
    words = np.delete(np.arange(vocabulary_size, dtype=np.uint32), BEGIN)
    return with_counters(words[:, None], *[0] * min(order, 2))


def as_rows(records: Array, width: int) -> Rows:
    """Returns rows to store. Their keys are a view of the records."""
    names = zip(("count", "continuation"), range(width + 1, records.shape[1], 2), strict=False)
    columns = {name: counter(records, column) for name, column in names}
    return Rows(records[:, : width + 1], row_starts(records, width), columns)


def drop_rare(rows: Rows, min_count: int) -> Rows:
    """Drop pairs below `min_count`. A row that stays records the count it lost, as in pruning."""
    is_rare = rows["count"] < min_count
    kept = np.flatnonzero(~is_rare)
    lost = rows.sums(rows["count"] * is_rare).astype(np.int64)
    left = rows.take_pairs(kept)
    left.columns["dropped_count"] = lost[rows.row_of_pairs[kept]]
    return left


def counts_of_counts(rows: Rows) -> dict[str, Array]:
    return {
        name: np.array([np.count_nonzero(column == count) for count in range(1, COUNTED + 1)])
        for name, column in rows.columns.items()
    }
