"""Choose the centres that quantised values stand for, and find each value's code."""

import numpy as np

from snm.kernels.compiled import Array
from snm.tables import columns
from snm.tables.columns import Column

_STEP, _REACH = 1 / 1024, 100


def even_centres(values: Column, count: int) -> Array:
    """Returns the means of bins that hold equally many values, which is what KenLM chooses."""
    bounds, sums, done = np.arange(count + 1) * len(values) // count, np.zeros(count), 0
    for chunk in columns.sort(values).chunks():
        bins = np.searchsorted(bounds, np.arange(done, done + len(chunk)), "right") - 1
        np.add.at(sums, bins, chunk.astype(np.float64))
        done += len(chunk)
    sizes = np.diff(bounds)
    means = np.where(sizes > 0, sums / np.maximum(sizes, 1).astype(np.float32), -np.inf)
    return np.maximum.accumulate(means).astype(np.float32)


def close_centres(values: Column, count: int) -> Array:
    """Returns centres that make the squared error least, or nearly.

    Their density follows the cube root of that of the values (Panter and Dite 1951). Even bins
    serve rare values badly, and those are the ones that the most frequent n-grams have.
    """
    sizes, sums = np.zeros((2, int(2 * _REACH / _STEP) + 1))
    for chunk in values.chunks():
        chunk = np.clip(chunk, -_REACH, _REACH).astype(np.float64)
        cells = np.rint((chunk + _REACH) / _STEP).astype(np.int64)
        np.add.at(sizes, cells, 1.0)
        np.add.at(sums, cells, chunk)
    if not sizes.any():
        return np.zeros(count, np.float32)
    sizes, sums = sizes[sizes > 0], sums[sizes > 0]
    means = sums / sizes
    if len(means) > count:
        gaps = np.diff(means)
        lengths = np.cumsum(np.cbrt(np.minimum(sizes[1:], sizes[:-1]) * gaps**2))
        bins = np.rint(np.append(0, lengths) / lengths[-1] * (count - 1)).astype(np.int64)
        sizes, sums = np.array([np.bincount(bins, own) for own in (sizes, sums)], np.float64)
        means = sums[sizes > 0] / sizes[sizes > 0]
    return np.pad(means, (0, count - len(means)), "edge").astype(np.float32)


def nearest(centres: Array, values: Array) -> Array:
    """Returns the place of each value's nearest centre. A tie goes to the higher."""
    above = np.minimum(np.searchsorted(centres, values), len(centres) - 1)
    below = np.maximum(above - 1, 0)
    with np.errstate(invalid="ignore"):
        return np.where(values - centres[below] < centres[above] - values, below, above)
