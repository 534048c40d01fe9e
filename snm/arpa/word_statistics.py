"""Estimate how often a back-off model expects words and n-grams to occur."""

import numpy as np

from snm.arpa.backoff import BackoffModel
from snm.arpa.linked import LinkedModel
from snm.kernels.compiled import Array
from snm.text.ids import BEGIN, END

_STEPS = 10


def word_frequencies(model: BackoffModel | LinkedModel) -> Array:
    """Returns the bigrams' stationary distribution, as Kneser-Ney unigrams are not frequencies."""
    _, *numbers = map(np.concatenate, zip(*model.blocks(1), strict=True))
    unigrams, backoff = (10**logs for logs in numbers)
    unigrams[BEGIN] = 0
    frequencies = unigrams.copy()
    if len(model.orders) > 1:
        for _ in range(_STEPS):
            frequencies[BEGIN], frequencies[END] = frequencies[END], 0
            explicit = np.zeros(len(unigrams))
            for bigrams, log10, _ in model.blocks(2):
                first, second = bigrams.T.astype(np.int64)
                extra = np.maximum(10**log10 - backoff[first] * unigrams[second], 0)
                np.add.at(explicit, second, frequencies[first] * extra)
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
