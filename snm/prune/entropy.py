"""Prune a back-off model that comes with no counts, by relative entropy (Stolcke 1998).

A context's weight is its frequency under the model itself, and the model cannot be fitted again.
Pruning the model folder, where there is one, does better on both counts.
"""

import numpy as np

from snm.arpa.linked import LinkedModel
from snm.arpa.word_statistics import word_frequencies
from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.prune.request import check_room
from snm.tables import columns
from snm.tables.columns import Column, apply, put, take
from snm.tables.manifest import Pruning


def check_request(request: Pruning) -> None:
    if request.cutoffs:
        raise SnmError("An ARPA file has no counts to cut off. Use --size or --threshold.")


def prune_backoff(model: LinkedModel, request: Pruning) -> LinkedModel:
    check_request(request)
    check_room(request, model.counts[0], len(model.orders))
    if len(model.orders) == 1:
        return model
    frequencies = model.orders[0].keys.scratch.holding(word_frequencies(model))
    scores = []
    for order, rows in enumerate(model.orders[1:], 2):
        weights = take(frequencies, rows.contexts)
        masses = (take(sums, rows.contexts) for sums in model.explicit_masses(order))
        scores.append(apply(_loss, weights, rows.log10, model.suffix_log10(order), *masses))
        frequencies = apply(lambda weight, log10: weight * 10**log10, weights, rows.log10)
    for order in range(len(model.orders), 2, -1):  # An n-gram needs its context and its suffix.
        rows, below = model.orders[order - 1], scores[order - 3]
        for needed in (rows.contexts, rows.suffixes):
            below = apply(np.maximum, below, put(np.maximum, len(below), needed, scores[order - 2]))
        scores[order - 3] = below
    least = request.threshold or 0
    count = sum(columns.count(lambda chunk: chunk >= least, own) for own in scores)
    if request.size is not None:
        count = min(count, request.size - model.counts[0])
    return model.keeping(_highest(scores, max(count, 1))).with_new_backoffs()


def _loss(weight: Array, log10: Array, suffix_log10: Array, own: Array, lower: Array) -> Array:
    p, below = 10**log10, 10**suffix_log10
    left, room = np.maximum(1 - own, 1e-12), np.maximum(1 - lower, 1e-12)
    backoff = (left + p) / (room + below)
    loss = p * np.log(p / (backoff * below + 1e-300)) + left * np.log(left / room / backoff)
    return np.nan_to_num(weight * np.maximum(loss, 0))


def _highest(scores: list[Column], count: int) -> list[Column]:
    """Returns masks of the highest scores. Ties go to the earlier, which are of lower orders."""
    ranked = columns.sort(columns.join(scores))
    (least,) = ranked.read(len(ranked) - count, len(ranked) - count + 1)
    room = count - columns.count(lambda chunk: chunk > least, ranked)

    def choose(chunk: Array) -> Array:
        nonlocal room
        mask, ties = chunk > least, np.flatnonzero(chunk == least)[:room]
        mask[ties], room = True, room - len(ties)
        return mask

    return [apply(choose, own) for own in scores]
