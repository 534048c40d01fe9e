"""Count how often each class follows others, which tells how well a word suits its context."""

from typing import Any, NamedTuple

import numpy as np

from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.text.blocks import Events

COARSE, FINE = 64, 256
"""Words are clustered twice, into these numbers of classes."""
DISTANCES = 4

_SHAPES = (
    (1, COARSE, COARSE),
    (COARSE, COARSE, COARSE),
    (DISTANCES, FINE, FINE),
    (FINE, COARSE, FINE),
)
"""Each clustering has a table of pairs and one of triples.

Pairs are indexed by [distance − 1, class there, class of the target], and triples by [class of the
nearest word, coarse class of the one before it, class of the target].
"""
CELLS = sum(int(np.prod(shape)) for shape in _SHAPES)


class ClassModel(NamedTuple):
    """This predicts a class from earlier classes, in one of the two clusterings."""

    prior: Array
    pairs: Array
    pair_totals: Array
    triples: Array
    triple_totals: Array


def empty_cells(events: int) -> Array:
    """Return zeroed cells that can count this many events. Narrow integers miss the cache less."""
    return np.zeros(CELLS, np.int32 if events < 1 << 31 else np.int64)


def count_classes(events: Events, coarse: Array, fine: Array, cells: Array) -> None:
    """Add the events to `cells`, which holds all four tables."""
    classes = (np.take(table, events.ids, mode="clip") for table in (coarse, fine))
    _count(events.depth, events.at, *classes, *_tables(cells))


def class_models(cells: Array) -> list[ClassModel]:
    """Return the coarse model and the fine one."""
    tables, models = _tables(cells.astype(np.float32, copy=False)), []
    for pairs, triples in (tables[:2], tables[2:]):
        targets = pairs[0].sum(0, np.float64) + 1
        totals = [table.sum(2, np.float64).astype(np.float32) for table in (pairs, triples)]
        prior = (targets / targets.sum()).astype(np.float32)
        models.append(ClassModel(prior, pairs, totals[0], triples, totals[1]))
    return models


def _tables(cells: Array) -> list[Array]:
    parts = np.split(cells, np.cumsum([np.prod(shape) for shape in _SHAPES[:-1]]))
    return [part.reshape(shape) for part, shape in zip(parts, _SHAPES, strict=True)]


@inline
def _smoothed(count: Any, total: Any, own: Any, lower: Any) -> Any:
    strength, zero = np.float32(50), np.float32(0)
    return (max(count - own, zero) + strength * lower) / (max(total - own, zero) + strength)


@inline
def given_one(model: ClassModel, distance: int, there: Any, target: Any, own: Any) -> Any:
    """Return P(target's class | the class at a distance), leaving out `own` occurrences."""
    line = np.uint64(distance - 1)
    count, total = model.pairs[line, there, target], model.pair_totals[line, there]
    return _smoothed(count, total, own, model.prior[target])


@inline
def given_two(model: ClassModel, near: Any, second: Any, target: Any, own: Any) -> Any:
    count, total = model.triples[near, second, target], model.triple_totals[near, second]
    return _smoothed(count, total, own, given_one(model, 1, near, target, own))


@kernel
def _count(
    depth: Array,
    events: Array,
    coarse: Array,
    fine: Array,
    coarse_pairs: Array,
    coarse_triples: Array,
    fine_pairs: Array,
    fine_triples: Array,
) -> None:
    """Count class pairs and triples. `coarse` and `fine` hold the class of each token."""
    for at in events:
        later = min(at + 16, len(fine) - 1)
        cell = (np.int64(fine[later - 1]) * COARSE + coarse[max(later - 2, 0)]) * FINE + fine[later]
        prefetch(fine_triples, cell)
        for distance in range(min(depth[at], DISTANCES)):
            fine_pairs[distance, fine[at - 1 - distance], fine[at]] += 1
        if depth[at] > 0:
            coarse_pairs[0, coarse[at - 1], coarse[at]] += 1
        if depth[at] > 1:
            coarse_triples[coarse[at - 1], coarse[at - 2], coarse[at]] += 1
            fine_triples[fine[at - 1], coarse[at - 2], fine[at]] += 1
