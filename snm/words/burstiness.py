"""A word's burstiness is the log of how many spans of text hold it, over what chance would give.

A name that fills one chapter is far below 0. Every token starts a span.
"""

import numpy as np

from snm import limits
from snm.kernels.compiled import Array, kernel
from snm.text.blocks import Events

SPAN = limits.REACH // 2
"""A span has this many tokens. The rest of a block's history tells which of them are left out."""


def tally_spans(events: Events, counted: Array, tally: Array) -> None:
    """Add each word's occurrences and spans to its row. `counted` is a mask of the tokens."""
    if len(events.at):
        _tally(events.ids, counted, events.at[0], np.full(len(tally), -SPAN), tally)


def burstiness(tally: Array) -> Array:
    counts, spans = tally.T
    total = max(int(counts.sum()), int(spans.max()), SPAN)  # Spans also start at sentence marks.
    by_chance = -total * np.expm1(-SPAN * counts / total)
    return np.log2(np.maximum(spans, 1) / np.maximum(by_chance, 1)).astype(np.float32)


@kernel
def _tally(ids: Array, counted: Array, first: int, last_seen: Array, tally: Array) -> None:
    for at in range(len(ids)):
        if counted[at]:
            word = ids[at]
            if at >= first:
                tally[word, 0] += 1
                tally[word, 1] += min(at - last_seen[word], SPAN)
            last_seen[word] = at
