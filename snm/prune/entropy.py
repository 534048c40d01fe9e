"""Prune a back-off model that comes with no counts, by relative entropy (Stolcke 1998).

A context's weight is its frequency under the model itself, and the model cannot be fitted again.
Pruning the model folder, where there is one, does better on both counts.
"""

import numpy as np

from snm.arpa.backoff import BackoffModel
from snm.arpa.word_statistics import ngram_frequencies
from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.prune.request import check_room
from snm.tables.manifest import Pruning


def prune_backoff(model: BackoffModel, request: Pruning) -> BackoffModel:
    if request.cutoffs:
        raise SnmError("An ARPA file has no counts to cut off. Use --size or --threshold.")
    check_room(request, model.counts[0], len(model.orders))
    if len(model.orders) == 1:
        return model
    frequencies = ngram_frequencies(model, len(model.orders) - 1)
    scores = []
    for order, rows in enumerate(model.orders[1:], 2):
        contexts, own, lower = (rows.repeat(values) for values in model.explicit_masses(order))
        p, below = 10 ** rows["log10"], 10 ** model.suffix_log10(order)
        left, room = np.maximum(1 - own, 1e-12), np.maximum(1 - lower, 1e-12)
        backoff = (left + p) / (room + below)
        loss = p * np.log(p / (backoff * below + 1e-300)) + left * np.log(left / room / backoff)
        scores.append(frequencies[order - 2][contexts] * np.maximum(loss, 0))
    for order in range(len(model.orders), 2, -1):
        links = model.links(order)
        for needed in (links.prefixes, links.suffixes):
            np.maximum.at(scores[order - 3], needed, scores[order - 2])
    every = np.concatenate(scores)
    count = int(np.count_nonzero(every >= (request.threshold or 0)))
    if request.size is not None:
        count = min(count, request.size - model.counts[0])
    masks = np.split(_highest(every, max(count, 1)), np.cumsum(model.counts[1:-1]))
    orders = [
        rows.take_pairs(mask)
        for rows, mask in zip(model.orders[1:], masks, strict=True)
        if mask.any()
    ]
    return BackoffModel(model.vocabulary, [model.orders[0], *orders]).with_new_backoffs()


def _highest(scores: Array, count: int) -> Array:
    """Returns a mask of the highest scores. Ties go to the earlier, which are of lower orders."""
    scores = np.nan_to_num(scores, nan=-1)
    least = np.partition(scores, -count)[-count]
    mask = scores > least
    mask[np.flatnonzero(scores == least)[: count - np.count_nonzero(mask)]] = True
    return mask
