"""Set the unigram probability of words that the text lacks, `<unk>` among them.

No event can teach what they deserve. Kneser-Ney keeps them a little below the rarest seen words,
but a fit lowers those, and nonsense would then be likelier than a word. So the two meet: the rarest
words get back as much as costs little, and the unseen ones fall the rest of the way.
"""

import numpy as np

from snm.kernels.compiled import Array

_COST = 0.004
"""This is what raising the rarest words may cost the unigrams, in nats. Perplexity on known words
rises by half of that share or less. It was chosen on development text."""
_BELOW = 0.75
"""This is an unseen word's probability over the rarest seen one's. The word after a seen one pays
its back-off weight, which is seldom less, and the word after an unseen one pays none."""
_STEPS = 64


def with_unseen_words(values: Array, starts: Array, seen: Array) -> Array:
    """Returns the fitted `values` with unseen words set, at the total of Kneser-Ney's `starts`."""
    values = values * (starts[seen].sum() / values[seen].sum())
    if seen.all():
        return values
    rarest = starts == starts[seen].min()
    fall = min(np.median(values[rarest] / starts[rarest]), 1)
    raises = np.geomspace(1, 1 / fall, _STEPS)
    fall *= raises[values[rarest].sum() * (raises - 1 - np.log(raises)) <= _COST].max()
    least = fall * starts[seen].min()
    unseen = np.minimum(starts, max(_BELOW * least, fall * starts[~seen].max()))
    values = np.where(seen, np.maximum(values, least), unseen)
    return values * (starts.sum() / values.sum())
