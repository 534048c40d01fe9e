"""Draw a seeded sample of text: whole documents, or passages of those that are long."""

from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.kernels.hashing import conjoin
from snm.text.blocks import Tokens
from snm.text.ids import BEGIN, DOCUMENT_END

_LONGEST_PASSAGE = 200
_FEWEST_PASSAGES = 25


class Place(NamedTuple):
    """It counts the sentences before a part of a stream, and those before the part's document."""

    sentence: int = 0
    document: int = 0


class Outline(NamedTuple):
    """It summarises a part of a stream, so that the `Place` after the part can be computed."""

    sentences: int
    documents: int
    """This counts the documents that end in the part after one of the part's sentences."""
    last_document: int | None
    """This counts the part's sentences before its last document end. It is None if none ends."""
    opens_with_end: bool

    @classmethod
    def of(cls, ids: Array) -> "Outline":
        begins, ends = np.flatnonzero(ids == BEGIN), np.flatnonzero(ids == DOCUMENT_END)
        before = np.searchsorted(begins, ends)
        last = int(before[-1]) if len(ends) else None
        return cls(len(begins), len(np.unique(before[before > 0])), last, 0 in before[:1])

    def after(self, place: Place) -> Place:
        last = self.last_document
        document = place.document if last is None else place.sentence + last
        return Place(place.sentence + self.sentences, document)

    def documents_ended(self, place: Place) -> int:
        return self.documents + (self.opens_with_end and place.document < place.sentence)


class PassageSample(NamedTuple):
    share: float
    length: int
    seed: int

    @classmethod
    def of(cls, share: float, sentences: int, seed: int) -> "PassageSample":
        length = min(max(int(share * sentences / _FEWEST_PASSAGES), 1), _LONGEST_PASSAGE)
        return cls(share, length, seed)

    def split(self, tokens: Tokens, place: Place) -> tuple[Tokens, Tokens]:
        """Returns the remaining text and the sample. A document ends wherever either was cut."""
        chosen, opens = np.empty((2, len(tokens.ids)), np.bool_)
        limit = np.uint64(min(int(self.share * 2**64), 2**64 - 1))
        _choose(
            tokens.ids, place.sentence, place.document, self.length, self.seed, limit, chosen, opens
        )
        opens &= chosen
        marked = tokens._replace(ids=np.where(opens, np.uint32(DOCUMENT_END), tokens.ids))
        rest = marked.take(~chosen | opens)
        at = np.flatnonzero(opens[chosen])
        ids, tags = tokens.take(chosen)
        return rest, Tokens(
            np.insert(ids, at, DOCUMENT_END), np.insert(tags, at, 0) if len(tags) else tags
        )


@kernel
def _choose(
    ids: Array,
    sentences: int,
    document: int,
    length: int,
    seed: int,
    limit: np.uint64,
    chosen: Array,
    opens: Array,
) -> None:
    """A passage is named by the index of its first sentence, which no cut of the stream changes."""
    passage = document + (sentences - 1 - document) // length * length
    for i in range(len(ids)):
        opens[i] = False
        if ids[i] == DOCUMENT_END:
            document = sentences
        elif ids[i] == BEGIN:
            passage = document + (sentences - document) // length * length
            opens[i] = passage == sentences
            sentences += 1
        chosen[i] = ids[i] != DOCUMENT_END and conjoin(seed, passage) < limit
