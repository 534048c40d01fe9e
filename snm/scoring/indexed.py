"""`score` and `step` of a model with an n-gram index, each as one call of compiled code."""

import math
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import index as as_integer
from typing import Any

import pyarrow as pa

from snm import limits
from snm.compiled import Array, entry_point, small_kernel, stack_numbers
from snm.errors import BadArgument, SnmError
from snm.scoring import steps
from snm.scoring.index import NGramIndex
from snm.scoring.language_model import FOREIGN_STATE, NEVER_PREDICTED, LanguageModel
from snm.scoring.walks import NGramWalk, Walk
from snm.text.ids import BEGIN, END, MARKS, UNKNOWN
from snm.text.tokenizer import space_width, word_end
from snm.text.word_table import ABSENT, WordTable, find_word

_PADDING = bytes(8)
_SLOT_BITS, _MARKS = 38, 1 << 22


class IndexedModel(LanguageModel):
    _index: Any
    """An NGramIndex."""

    def score(
        self,
        sentence: str,
        bos: bool = True,
        eos: bool = True,
        *,
        tag: str | None = None,
        history: Sequence[str] = (),
    ) -> float:
        call, words, respell, only_ascii = self._scoring
        try:
            text = (respell(sentence) if respell else sentence).encode() + _PADDING
            log10 = call(self._index, words, text, only_ascii, bos, eos)
        except (UnicodeEncodeError, AttributeError):  # The general code says what is wrong.
            log10 = math.nan
        return log10 if log10 == log10 else super().score(sentence, bos, eos)

    def start(self, bos: bool = True, *, tag: str | None = None) -> Any:
        return self._state_mark + (BEGIN + 1 if bos and self.order > 1 else steps.NO_CONTEXT)

    def step(self, state: Any, word: str) -> tuple[float, Any]:
        call, find, respell, mark = self._stepping
        if type(word) is not str:
            word = self._word(word)
        number = find(respell(word) if respell else word, UNKNOWN)
        if number == BEGIN:
            raise SnmError(NEVER_PREDICTED)
        if number == UNKNOWN and self._splitter and self.word_ids(word) != [UNKNOWN]:
            return self._step_pieces(state, word)
        try:
            return call(self._index, mark, as_integer(state), number)
        except (TypeError, ValueError, OverflowError):
            raise BadArgument(FOREIGN_STATE) from None

    @cached_property
    def _state_mark(self) -> int:
        """Added to a state's slot. Slots mean the same only with the same words and sizes."""
        return zlib.crc32(self._index.bounds, self._mark) % _MARKS << _SLOT_BITS

    def _walk(self, before: Array, tag: str | None) -> Walk:
        return NGramWalk(self._index, self.start() - self._state_mark)

    @cached_property
    def _scoring(self) -> tuple[Callable[..., float], WordTable, Any, bool]:
        capitals = pa.array([mark.upper() for mark in MARKS], pa.large_string())
        words = WordTable.of(pa.concat_arrays([self._vocabulary.words, capitals]))
        call = entry_point(_score, self._index, words, _PADDING, True, True, True)
        respell = self._in_pieces if self._splitter else self._respell
        return call, words, respell, self._spelling.split == "ascii"

    @cached_property
    def _stepping(self) -> tuple[Callable[..., tuple[float, int]], Any, Any, int]:
        call = entry_point(_step, self._index, 0, 0, 0)
        return call, self._vocabulary.index.get, self._respell, self._state_mark

    def _in_pieces(self, sentence: str) -> str:
        return " ".join(self.split_words(sentence))

    @property
    def _respell(self) -> Callable[[str], str] | None:
        return self._spelling.__call__ if self._spelling else None

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_scoring", "_stepping")}


@small_kernel
def _step(index: NGramIndex, mark: int, state: int, word: int) -> tuple[float, int]:
    if not steps.is_state(index, state - mark):
        raise ValueError
    log10, after = steps.step(index, state - mark, word)
    return log10, after + mark


@small_kernel
def _score(
    index: NGramIndex, words: WordTable, text: Any, only_ascii: bool, bos: bool, eos: bool
) -> float:
    """NaN leaves what is rare to the tokenizer: sentence marks, and words that are too long."""
    contexts, size = stack_numbers(), index.bounds[1]
    contexts[0], count = BEGIN, 1 if bos and len(index.bounds) > 2 else 0
    total, i = 0.0, 0
    while i < len(text) - 8:
        width = space_width(text, i, only_ascii)
        if width:
            i += width
            continue
        start, i = i, word_end(text, i, only_ascii)
        word = find_word(words, text, start, i)
        word = UNKNOWN if word == ABSENT else word - size * (word >= size)
        if word in (BEGIN, END) or i - start > limits.WORD_BYTES:
            return math.nan
        log10, count = steps.advance(index, contexts, count, word)
        total += log10
    return total + (steps.advance(index, contexts, count, END)[0] if eos else 0.0)
