"""These are the parts that all backends of back-off models share, and one for models in columns."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa

from snm import limits
from snm.arpa.linked import LinkedModel, key_of
from snm.arpa.verification import is_stupid_backoff
from snm.kernels.compiled import Array, inline
from snm.scoring.backends.backend import Backend, Contribution
from snm.scoring.encoder import Encoder
from snm.spelling import SEPARATOR, Spelling
from snm.tables.columns import find, take
from snm.tables.rows import MISSING
from snm.text.blocks import Events, ngram_events
from snm.text.ids import BEGIN, END, MARKS, UNKNOWN
from snm.text.tokenizer import PADDING, space_width, word_end
from snm.text.vocabulary import Vocabulary
from snm.text.word_table import ABSENT, WordTable, find_word

ENDED, UNREADABLE = -1, -2


class BackingOff(Backend):
    is_ngram_model = True

    def distribution(self, event: Events) -> Array:
        """An ARPA file's distribution sums to one only if the file's model is normalised."""
        ngrams = np.tile(self._ngram(event), (len(self.encoder.vocabulary), 1))
        ngrams[:, -1] = np.arange(len(ngrams))
        probabilities = 10 ** self.score(ngram_events(ngrams))[0]
        probabilities[BEGIN] = 0
        return probabilities

    def contributions(self, event: Events) -> list[Contribution]:
        length = int(self.score(event)[1][0])
        context = " ".join(self.encoder.words[i] for i in self._ngram(event)[-length:-1])
        return [Contribution(f"{length}-gram [{context}]", 1.0)]

    def spelling_table(self) -> tuple[WordTable, bool]:
        """Returns what `next_word` needs: the words, and whether only ASCII separates them."""
        capitals = pa.array([mark.upper() for mark in MARKS], pa.large_string())
        words = WordTable.of(pa.concat_arrays([self.encoder.vocabulary.words, capitals]))
        return words, self.encoder.spelling.split == "ascii"

    def _ngram(self, event: Events) -> Array:
        at = event.at[0]
        return event.ids[at - min(event.depth[at], self.order - 1) : at + 1]


def encoder_for(vocabulary: Vocabulary) -> Encoder:
    """An ARPA file does not say how its text was split, but words that hold white space do."""
    letters = vocabulary.spellings[0].tobytes().decode(errors="replace")
    return Encoder(
        vocabulary, Spelling(split="ascii" if SEPARATOR["unicode"].search(letters) else "unicode")
    )


@inline
def next_word(words: WordTable, only_ascii: bool, size: int, text: Any, i: int) -> tuple[int, int]:
    """Returns the id of the next word of padded text, or ENDED, and the place after the word.

    Sentence marks and overlong words are UNREADABLE, and so left to the tokenizer.
    """
    while i < len(text) - PADDING:
        width = space_width(text, i, only_ascii)
        if not width:
            stop = word_end(text, i, only_ascii)
            word = find_word(words, text, i, stop)
            word = UNKNOWN if word == ABSENT else word - size * (word >= size)
            is_odd = word in (BEGIN, END) or stop - i > limits.WORD_BYTES
            return UNREADABLE if is_odd else word, stop
        i += width
    return ENDED, i


class InColumns(BackingOff):
    """It reads the whole model for each call, so it suits a few calls with much text."""

    def __init__(self, model: LinkedModel) -> None:
        super().__init__(encoder_for(model.vocabulary), len(model.orders))
        self._orders, self.is_normalised = model.orders, not is_stupid_backoff(model)

    def score(self, events: Events) -> tuple[Array, Array]:
        holding = self._orders[0].keys.scratch.holding
        words = np.minimum(events.ids, len(self.encoder.vocabulary) - 1)
        places = words.astype(np.int64)
        logs, lengths = (
            take(self._orders[0].log10, holding(places)).read(),
            np.ones(len(words), int),
        )
        for order, (below, own) in enumerate(itertools.pairwise(self._orders), 2):
            contexts = np.where(events.depth >= order - 1, np.roll(places, 1), MISSING)
            found = find(own.keys, holding(key_of(contexts, words)))
            places = found.read()
            logs += take(below.backoff, holding(contexts)).read()
            logs = np.where(places == MISSING, logs, take(own.log10, found).read())
            lengths[places != MISSING] = order
        return logs[events.at], lengths[events.at]
