"""This is the interface of backends, with slow defaults for those that have no faster way."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from snm.kernels.compiled import Array
from snm.scoring.encoder import Encoder, with_tag
from snm.scoring.walks import TextWalk, Walk
from snm.text.blocks import Events, find_events
from snm.text.ids import BEGIN, END

ID, _ID_BYTES = np.dtype("<u4"), 4
_BEGIN = BEGIN.to_bytes(_ID_BYTES, "little")


class Contribution(NamedTuple):
    feature: str
    share: float
    """This is the feature's share of the word's probability."""


Rescorer: TypeAlias = Callable[[slice, Events], Array]
"""It scores a slice of the events that it was made for, now placed after earlier sentences."""
Step: TypeAlias = Callable[[Any, int], tuple[float, Any]]
"""It takes a state and a word id, and returns the word's log10 and the next state.

It raises TypeError, ValueError or OverflowError for a state that is not its own.
"""


class Backend(ABC):
    sees_documents = False
    is_ngram_model = False
    is_normalised = True

    def __init__(self, encoder: Encoder, order: int) -> None:
        self.encoder, self.order = encoder, order
        self.reach = max(order - 1, 0)
        """This is how many tokens back the model looks."""

    @abstractmethod
    def score(self, events: Events) -> tuple[Array, Array]:
        """Returns each event's log10 probability and n-gram length."""

    @abstractmethod
    def distribution(self, event: Events) -> Array:
        """Returns the probability of every word id in place of the one event's target."""

    @abstractmethod
    def contributions(self, event: Events) -> list[Contribution]:
        """Returns the features that gave the one event's target its probability."""

    def rescorer(self, events: Events) -> Rescorer:
        if self.sees_documents:
            return lambda _, placed: self.score(placed)[0]
        logs = self.score(events)[0]
        return lambda which, _: logs[which]

    def unigrams(self) -> Array:
        """Returns each word's probability out of context. A model that is more than n-grams never
        meets an empty context, so its word counts are used."""
        counts = self.encoder.vocabulary.counts
        if self.is_ngram_model or not counts.any():
            return self.distribution(self.encoder.events("", False, True, None, ()))
        return np.maximum(counts, 0.5) / counts.sum()

    def sentence_scorer(self) -> Callable[[bytes, bool, bool], float] | None:
        """Returns a compiled scorer of one UTF-8 sentence. It gives NaN for text it cannot read."""
        return None

    def walk(self, before: Array, tag: str | None) -> Walk:
        """`before` holds the ids of the history, followed by `<s>`."""

        def score(ids: Array, at: Array) -> Array:
            return self.score(find_events(self.encoder.tagged(ids, tag))._replace(at=at))[0]

        size = len(self.encoder.vocabulary)
        return TextWalk(before, self.reach, self.is_ngram_model, size, score)

    def start(self, bos: bool, tag: str | None) -> Any:
        """A state is the last ids as bytes, the tag's number, and the vocabulary's mark."""
        return _BEGIN * bool(bos), self.encoder.tag_number(tag), self.encoder.mark

    def stepper(self) -> Step:
        score_last, mark, tags = self.last_id_scorer(), self.encoder.mark, len(self.encoder.tags)

        def step(state: Any, word: int) -> tuple[float, Any]:
            ids, tag, marked = state
            if type(ids) is not bytes or marked != mark or not 0 <= tag <= tags:
                raise ValueError
            ids += word.to_bytes(_ID_BYTES, "little")
            log10 = score_last(np.frombuffer(ids, ID), tag)
            if word == END:
                ids = ids + _BEGIN if self.sees_documents else _BEGIN
            return log10, (ids[max(len(ids) - _ID_BYTES * self.reach, 0) :], tag, mark)

        return step

    def last_id_scorer(self) -> Callable[[Array, int], float]:
        """Returns a scorer of ids and a tag's number. An id out of range raises ValueError."""

        def score_last(ids: Array, tag: int) -> float:
            if ids.max() >= len(self.encoder.vocabulary):
                raise ValueError
            tokens = with_tag(ids.copy(), tag)
            return float(self.score(find_events(tokens, len(ids) - 1))[0][0])

        return score_last
