"""Write a mixture of n-gram models as one back-off model.

Every n-gram of any model gets its exact mixed probability. Others back off, by weights that make
each context sum to one, which only approximates the mixture.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from snm.arpa.backoff import BackoffModel, distinct, order_of, pick
from snm.kernels.compiled import Array
from snm.scoring.mixture import Mixture
from snm.tables.rows import MISSING


def merge(mixture: Mixture, models: Sequence[BackoffModel]) -> BackoffModel:
    """Return the mixture as one model. The models must be `closed`, so their union is too."""
    vocabulary = mixture.encoder.vocabulary
    ids = [vocabulary.encode(model.vocabulary.words) for model in models]
    orders = []
    for order in range(max(len(model.orders) for model in models)):
        having = ((i, m) for i, m in zip(ids, models, strict=True) if order < len(m.orders))
        keys = distinct([i[model.orders[order].keys] for i, model in having])
        orders.append(order_of(keys, np.zeros(len(keys))))
    union = BackoffModel(vocabulary, orders)
    parts = zip(models, mixture.ids, mixture.shares, mixture.weights, strict=True)
    for model, own_ids, shares, weight in parts:
        for rows, logs in zip(orders, _scores(union, model, own_ids), strict=True):
            rows["log10"][:] += weight * shares[rows.targets] * 10 ** np.maximum(logs, -300)
    for rows in orders:
        np.log10(rows["log10"], out=rows["log10"])
    return union.with_new_backoffs()


def _scores(union: BackoffModel, model: BackoffModel, ids: Array) -> Iterator[Array]:
    """Yield one model's log10 P of the union's n-grams, by order. `ids` are its own word ids."""
    places, logs = np.zeros(1, np.int64), np.zeros(1)
    for order, rows in enumerate(union.orders, 1):
        links = union.links(order)
        logs = logs[links.suffixes]
        if order <= len(model.orders):
            contexts = places[links.prefixes]
            if order > 1:
                logs += pick(model.orders[order - 2]["backoff"], contexts)
            places = model.links(order).find(contexts, ids[rows.targets])
            logs = np.where(places == MISSING, logs, pick(model.orders[order - 1]["log10"], places))
        yield logs
