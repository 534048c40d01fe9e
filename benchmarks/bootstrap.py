"""Word error rates with 95% intervals, from resampling utterances."""

from collections.abc import Sequence

import numpy as np


def rate(errors: Sequence[int] | np.ndarray, words: Sequence[int]) -> str:
    """`errors` may be differences between two systems, which pairs the samples."""
    errors, lengths = np.array(errors), np.array(words)
    draws = np.random.default_rng(0).integers(len(lengths), size=(10_000, len(lengths)))
    low, high = np.percentile(
        100 * errors[draws].sum(axis=1) / lengths[draws].sum(axis=1), [2.5, 97.5]
    )
    return f"{100 * errors.sum() / lengths.sum():.2f}% ({low:.2f} to {high:.2f})"
