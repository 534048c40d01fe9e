"""Estimate how often a back-off model expects words and n-grams to occur."""

import numpy as np

from snm.arpa.backoff import BackoffModel
from snm.kernels.compiled import Array
from snm.text.ids import BEGIN, END

_STEPS = 10


def word_frequencies(model: BackoffModel) -> Array:
    """Returns the bigrams' stationary distribution, as Kneser-Ney unigrams are not frequencies."""
    unigrams = 10 ** model.orders[0]["log10"]
    unigrams[BEGIN] = 0
    frequencies = unigrams.copy()
    if len(model.orders) > 1:
        first, second = model.orders[1].keys.T.astype(np.int64)
        backoff = 10 ** model.orders[0]["backoff"]
        extra = np.maximum(10 ** model.orders[1]["log10"] - backoff[first] * unigrams[second], 0)
        for _ in range(_STEPS):
            frequencies[BEGIN], frequencies[END] = frequencies[END], 0
            explicit = np.bincount(second, frequencies[first] * extra, len(unigrams))
            frequencies = explicit + frequencies @ backoff * unigrams
            frequencies[BEGIN] = 0
            frequencies /= frequencies.sum()
    frequencies[BEGIN] = frequencies[END]
    return np.maximum(frequencies, 1e-30)


def ngram_frequencies(model: BackoffModel, orders: int) -> list[Array]:
    """Returns the frequency of each n-gram of the lowest orders, by the chain rule."""
    frequencies = [word_frequencies(model)]
    for order, rows in enumerate(model.orders[1:orders], 2):
        frequencies.append(frequencies[-1][model.links(order).prefixes] * 10 ** rows["log10"])
    return frequencies
