"""Choose the passages that the fit leaves out of the counts, and then predicts.

Whether an event is in one depends on its index in the corpus and on the tokens just before it,
never on where blocks were cut.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snm.config import Config
from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.hashing import conjoin
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import read_parquet, write_parquet
from snm.text.blocks import NO_TAGS, Events, Tokens, find_events, is_event
from snm.text.ids import BEGIN, DOCUMENT_END

FEWEST_EVENTS = 1000
"""Fewer events cannot both fit a network and show that it helps."""

_LARGEST_SHARE = 0.1
_MOST_USES = 8_000_000
"""This limits events times their active features, which is what a fit costs."""
_FEWEST_PASSAGES = 50
_LENGTH, _DOCUMENT_LENGTH = 400, 4000
"""A passage has this many events, without and with features that look at earlier sentences."""
_LONG_SENTENCE = 400
"""Beyond so many tokens, a sentence is cut into passages like any other text."""
_ALIKE, _LOOK_BACK = 3, 1200
"""A sentence that opens like the three before it, within so many tokens, is a passage by itself.
In sorted text, a longer passage would take every sentence with its first words."""


def most_events(config: Config, active: int) -> int:
    return min(config.held_out.words, _MOST_USES // active)


class Draw(NamedTuple):
    share: float
    length: int
    seed: int

    @classmethod
    def of(cls, config: Config, tokens: int, active: int) -> "Draw":
        events = min(_LARGEST_SHARE * tokens, most_events(config, active))
        longest = _DOCUMENT_LENGTH if config.sees_documents else _LENGTH
        length = max(min(longest, int(events / _FEWEST_PASSAGES)), 1)
        return cls(events / tokens if events >= FEWEST_EVENTS else 0.0, length, config.seed)

    def mask(self, events: Events, first_event: int) -> Array:
        """Returns whether each token is a left-out event. It is right for half the history too."""
        history = events.ids[: events.at[0] if len(events.at) else 0]
        first, chosen = first_event - int(is_event(history).sum()), np.zeros(len(events.ids), bool)
        limit = np.uint64(self.share * 2**64)
        _choose(events.ids, events.depth, first, self.length, self.seed, limit, chosen)
        return chosen


class Passages(NamedTuple):
    """Each array has a value for each left-out event, in the order of the corpus."""

    place: Array
    """This is the event's index in the corpus."""
    word: Array
    tag: Array
    corpus: Array
    opens: Array
    """This is 1 if the event opens a sentence, 2 if it opens a document too, and otherwise 0."""
    twin: Array
    """This says whether the text around the event also occurs outside the passages."""

    @classmethod
    def of(cls, events: Events, mask: Array, first_event: int, corpus: int) -> "Passages":
        chosen = np.flatnonzero(mask[events.at])
        at = events.at[chosen]
        tags = events.tags[at] if len(events.tags) else np.zeros(len(at), np.uint32)
        first = events.ids[np.maximum(at - 2, 0)] == DOCUMENT_END
        opens = ((events.ids[at - 1] == BEGIN) * (1 + first)).astype(np.uint8)
        corpora, twins = np.full(len(at), corpus, np.int32), np.zeros(len(at), np.bool_)
        return cls(chosen + first_event, events.ids[at], tags, corpora, opens, twins)

    @classmethod
    def join(cls, parts: Sequence["Passages"]) -> "Passages":
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(columns[0])
        return cls(*(column[order] for column in columns))

    @classmethod
    def load(cls, file: StoredFile) -> "Passages":
        return cls(*map(np.array, read_parquet(file).columns))

    def save(self, folder: Folder) -> StoredFile:
        return write_parquet(folder, "passages", [self._asdict()], ["place"])

    def tokens(self) -> Tokens:
        """Returns a stream of tokens in which each passage is a document."""
        begins = self.opens > 0
        documents = (self.opens > 1) | (np.diff(self.place, prepend=-2) > 1)
        sizes = 1 + begins + documents
        at = np.cumsum(sizes) - 1
        ids = np.full(sizes.sum(), DOCUMENT_END, np.uint32)
        ids[at], ids[at[begins] - 1] = self.word, BEGIN
        return Tokens(ids, np.repeat(self.tag, sizes) if self.tag.any() else NO_TAGS)


def passage_events(tokens: Tokens) -> Events:
    """A passage that starts within a sentence has no context there."""
    events = find_events(tokens)
    events.depth[events.at] -= events.ids[events.at - events.depth[events.at]] == DOCUMENT_END
    return events


@inline
def _opens_alike(ids: Array, depth: Array, begin: int) -> bool:
    other = begin
    for _ in range(_ALIKE):
        other -= 1 + (other > 0 and ids[other - 1] == DOCUMENT_END)
        if other < 0:
            return False
        other -= depth[other]
        if begin - other > _LOOK_BACK or ids[other + 1] != ids[begin + 1]:
            return False
    return True


@kernel
def _choose(
    ids: Array, depth: Array, event: int, length: int, seed: int, limit: np.uint64, chosen: Array
) -> None:
    is_chosen = False
    for at in range(len(ids)):
        if ids[at] == BEGIN or ids[at] == DOCUMENT_END:
            continue
        if depth[at] == 1 and _opens_alike(ids, depth, at - 1):
            is_chosen = conjoin(seed, 2 * event + 1) < limit
        elif depth[at] == 1 or depth[at] > _LONG_SENTENCE:
            is_chosen = conjoin(seed, 2 * (event // length)) < limit
        chosen[at] = is_chosen
        event += 1
