"""This backend scores a back-off model, from an ARPA file or a folder, by an n-gram index."""

import math
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from snm.arpa.backoff import BackoffModel
from snm.arpa.verification import is_stupid_backoff
from snm.kernels.compiled import Array, entry_point, kernel, small_kernel, stack_numbers
from snm.scoring.backends import ngram_steps
from snm.scoring.backends.backend import Backend, Contribution, Step
from snm.scoring.backends.backing_off import ENDED, UNREADABLE, BackingOff, encoder_for, next_word
from snm.scoring.backends.ngram_index import NGramIndex
from snm.scoring.encoder import Encoder
from snm.scoring.walks import Steps, Walk
from snm.text.blocks import Events
from snm.text.ids import BEGIN, END
from snm.text.word_table import WordTable

_SLOT_BITS, _MARKS = 38, 1 << 22


class NGrams(BackingOff):
    """A state is a slot of the index, plus a mark that tells this model from others."""

    def __init__(self, encoder: Encoder, index: NGramIndex, shards: Backend | None = None) -> None:
        """A model folder passes its `shards`, since the index cannot list a word's features."""
        super().__init__(encoder, len(index.bounds) - 1)
        self.index, self._shards = index, shards
        self.is_normalised = shards is None or shards.is_normalised
        self._mark = zlib.crc32(index.bounds.data, encoder.mark) % _MARKS << _SLOT_BITS

    @classmethod
    def of(cls, model: BackoffModel) -> "NGrams":
        memory = np.zeros(NGramIndex.bytes_for(model.counts), np.uint8)
        index = NGramIndex.over(memory, model.counts)
        for rows in model.orders:
            index.add(rows.keys, rows["log10"], rows["backoff"])
        ngrams = cls(encoder_for(model.vocabulary), index.frozen())
        ngrams.is_normalised = not is_stupid_backoff(model)
        return ngrams

    def score(self, events: Events) -> tuple[Array, Array]:
        return self.index.score(events)

    def distribution(self, event: Events) -> Array:
        return self._shards.distribution(event) if self._shards else super().distribution(event)

    def contributions(self, event: Events) -> list[Contribution]:
        return self._shards.contributions(event) if self._shards else super().contributions(event)

    def sentence_scorer(self) -> Callable[[bytes, bool, bool], float]:
        fixed = self.index, *self.spelling_table()
        return partial(entry_point(_score, *fixed, b"", True, True), *fixed)

    def walk(self, before: Array, tag: str | None) -> Walk:
        return NGramWalk(self.index, self.start(True, None) - self._mark)

    def start(self, bos: bool, tag: str | None) -> int:
        return self._mark + (BEGIN + 1 if bos and self.order > 1 else ngram_steps.NO_CONTEXT)

    def stepper(self) -> Step:
        return partial(entry_point(_step, self.index, 0, 0, 0), self.index, self._mark)


class NGramWalk(Walk):
    is_exact = True

    def __init__(self, index: NGramIndex, start: int) -> None:
        self._index, self.start, self.word_count = index, start, int(index.bounds[1])

    def _has_states(self, states: Array) -> bool:
        return _are_ngram_states(self._index, states)

    def _steps(self, states: Array, words: Array) -> Steps:
        log10, after = np.empty(len(words)), np.empty(len(words), np.int64)
        _ngram_steps(self._index, states, words, log10, after)
        return Steps(log10, after, after)


@kernel
def _are_ngram_states(index: NGramIndex, states: Array) -> bool:
    wrong = 0
    for state in states:
        wrong += not ngram_steps.is_state(index, state)
    return not wrong


@kernel
def _ngram_steps(
    index: NGramIndex, states: Array, words: Array, log10: Array, after: Array
) -> None:
    for i in range(len(words)):
        log10[i], after[i] = ngram_steps.step(index, states[i], int(np.int64(words[i])))


@small_kernel
def _step(index: NGramIndex, mark: int, state: int, word: int) -> tuple[float, int]:
    if not ngram_steps.is_state(index, state - mark):
        raise ValueError
    log10, after = ngram_steps.step(index, state - mark, word)
    return log10, after + mark


@small_kernel
def _score(
    index: NGramIndex, words: WordTable, only_ascii: bool, text: Any, bos: bool, eos: bool
) -> float:
    """Score a sentence. NaN leaves sentence marks and overlong words to the tokenizer."""
    contexts, size = stack_numbers(), index.bounds[1]
    contexts[0], count = BEGIN, 1 if bos and len(index.bounds) > 2 else 0
    total, (word, i) = 0.0, next_word(words, only_ascii, size, text, 0)
    while word != ENDED:
        if word == UNREADABLE:
            return math.nan
        log10, count = ngram_steps.advance(index, contexts, count, word)
        total += log10
        word, i = next_word(words, only_ascii, size, text, i)
    return total + (ngram_steps.advance(index, contexts, count, END)[0] if eos else 0.0)
