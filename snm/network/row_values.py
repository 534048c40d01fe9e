"""Run the network over a row of recent words, whose fields are columns, inside a kernel.

A lane is a pair here, and not a unit. What the slow fields add to each unit is kept from one event
to the next, as `sums`: a line for each block of pairs and each unit, and one to spare.
"""

from typing import Any

from snm.kernels.compiled import Array, inline
from snm.kernels.lanes import LANES, add, add_product, dot, larger, load, spread, store
from snm.network.adjustment import OFFSET, OUTPUT, ROW_FIELDS, UNITS, factor
from snm.network.recent_words import FAST, MASS, PAIRS, SETTLED, SLOW, RecentWords


@inline
def put_values(
    weights: Array, row_sums: Any, recent: RecentWords, sums: Array, values: Array
) -> float:
    """Write each pair's mass times exp(A), padded to whole lanes, and return their sum.

    With r a unit's sum over the row's own fields, max(0, r + x) is taken as r + max(−r, x).
    """
    columns, settled, size = recent.columns, recent.sizes[SETTLED], recent.sizes[PAIRS]
    blocks = (size + LANES - 1) // LANES
    floors, start = sums[len(sums) - UNITS :], dot(row_sums, load(weights, OUTPUT))
    store(floors, 0, add_product(spread(0), spread(-1), row_sums))
    for block in range(blocks):
        first = block * UNITS
        for unit in range(0, UNITS * (block * LANES >= settled), 2):
            even, odd = _add_columns(spread(0), spread(0), weights, unit, columns, block, SLOW)
            store(sums, first + unit, even)
            store(sums, first + unit + 1, odd)
        total = spread(start + weights[OFFSET, 0])
        for unit in range(0, UNITS, 2):
            even, odd = load(sums, first + unit), load(sums, first + unit + 1)
            even, odd = _add_columns(even, odd, weights, unit, columns, block, FAST)
            even, odd = larger(even, spread(floors[unit])), larger(odd, spread(floors[unit + 1]))
            total = add_product(total, even, spread(weights[OUTPUT, unit]))
            total = add_product(total, odd, spread(weights[OUTPUT, unit + 1]))
        store(values, block, total)
    masses = columns[MASS]
    for pair in range(size):
        values[pair] = masses[pair] * factor(values[pair])
    for pair in range(size, blocks * LANES):
        values[pair] = 0
    total = spread(0)
    for block in range(blocks):
        total = add(total, load(values, block))
    return dot(total, spread(1))


@inline
def _add_columns(
    even: Any, odd: Any, weights: Array, unit: int, columns: Array, block: int, which: Any
) -> tuple[Any, Any]:
    """Add the weighted columns to two units, which are as many as stay in registers."""
    blocks = columns.shape[1] // LANES
    for i in which:
        fields = load(columns, i * blocks + block)
        even = add_product(even, fields, spread(weights[ROW_FIELDS + i, unit]))
        odd = add_product(odd, fields, spread(weights[ROW_FIELDS + i, unit + 1]))
    return even, odd
