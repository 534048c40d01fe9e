"""Play the Shannon game, which asks how high a model ranks each true word."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from snm.scoring.language_model import LanguageModel
from snm.text.blocks import Tokens, stream_events
from snm.text.ids import UNKNOWN


def ranks(model: LanguageModel, parts: Iterable[Tokens]) -> Iterator[int]:
    """Yield each known token's rank, which is one more than the number of likelier known words."""
    for events in stream_events(parts):
        for i, target in enumerate(events.targets.tolist()):
            if target != UNKNOWN:
                probabilities = model.backend.distribution(events.choose(slice(i, i + 1)).nearby())
                yield 1 + int(
                    np.count_nonzero(probabilities[UNKNOWN + 1 :] > probabilities[target])
                )


def summarize_ranks(
    model: LanguageModel, parts: Iterable[Tokens], advance: Callable[[int], None]
) -> dict[str, float]:
    found = []
    for rank in ranks(model, parts):
        found.append(rank)
        advance(1)
    array = np.array(found)
    return {
        "top1": float(np.mean(array == 1)),
        "top5": float(np.mean(array <= 5)),
        "mean_rank": float(array.mean()),
    }
