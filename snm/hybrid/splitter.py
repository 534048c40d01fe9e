"""Split words into a hybrid model's tokens, and join those into words again.

A piece has a tie on each side where its word goes on: `un‿ ‿believ‿ ‿able`.
"""

from collections.abc import Container, Iterable, Sequence
from functools import cached_property

import msgspec
import numpy as np
import pyarrow.compute as pc

from snm.config import Config
from snm.kernels.compiled import Array
from snm.storage.folders import StoredFile
from snm.storage.parquet import read_parquet
from snm.text.blocks import Tokens
from snm.text.encoding import encode_piece
from snm.text.ids import DOCUMENT_END, MARKS, UNKNOWN
from snm.text.tokenizer import Piece
from snm.text.vocabulary import Vocabulary

TIE = "‿"
_LONGEST_PIECE, _LONGEST_WORD = 12, 100


class HybridFiles(msgspec.Struct, frozen=True):
    lexicon: StoredFile
    syllables: StoredFile | None = None
    """This lists words and their pieces. Spelled pieces need no table: the vocabulary decides."""


def tied(letters: str, is_first: bool, is_last: bool) -> str:
    return TIE * (not is_first) + letters + TIE * (not is_last)


def spell(word: str, pieces: Container[str]) -> list[str]:
    """Split a word greedily into two or more pieces, longest first, or return [] if that fails."""
    found, start, size = [], 0, len(word)
    while start < size <= _LONGEST_WORD and TIE not in word:
        for stop in range(min(start + _LONGEST_PIECE, size - (not start)), start, -1):
            if (piece := tied(word[start:stop], not start, stop == size)) in pieces:
                break
        else:
            return []
        found.append(piece)
        start = stop
    return found


class Splitter:
    def __init__(
        self, vocabulary: Vocabulary, config: Config, syllables: Sequence[tuple[str, str]] | None
    ) -> None:
        """`syllables` pairs words with their pieces. Where either repeats, the first pair wins."""
        self._vocabulary, self.syllables = vocabulary, syllables
        self._unknown = config.spelling(config.unk or "")
        self._pieces_of = dict(reversed(syllables or []))

    @classmethod
    def load(cls, files: HybridFiles, vocabulary: Vocabulary, config: Config) -> "Splitter":
        if files.syllables is None:
            return cls(vocabulary, config, None)
        columns = read_parquet(files.syllables).to_pydict()
        return cls(vocabulary, config, list(zip(columns["word"], columns["pieces"], strict=True)))

    def split(self, word: str) -> list[str]:
        """Return a word's pieces. A word that the model keeps, or cannot split, stays as it is."""
        known = self._vocabulary.index
        if word in known or word == self._unknown or word.lower() in MARKS:
            return [word]
        if self.syllables is None:
            return spell(word, known) or [word]
        return self._pieces_of.get(word, word).split(" ")

    def join(self, tokens: Iterable[str]) -> list[str]:
        """Join adjacent pieces that both have a tie. Syllables of no word stay between slashes."""
        groups: list[list[str]] = []
        for token in tokens:
            if groups and token.startswith(TIE) and groups[-1][-1].endswith(TIE):
                groups[-1].append(token)
            else:
                groups.append([token])
        return list(map(self._word, groups))

    def _word(self, pieces: list[str]) -> str:
        written = " ".join(pieces)
        if written in self._word_of or TIE not in written:
            return self._word_of.get(written, written)
        if self.syllables is None:
            return "".join(pieces).replace(TIE, "") or written
        return f"/{'.'.join(piece.strip(f'/{TIE}') for piece in pieces)}/"

    @cached_property
    def _word_of(self) -> dict[str, str]:
        return {pieces: word for word, pieces in reversed(self.syllables or [])}

    def ids(self, word: str) -> list[int]:
        return [self._vocabulary.index.get(piece, UNKNOWN) for piece in self.split(word)]

    def encode(self, text: Piece, tags: Sequence[str]) -> Tokens:
        """Act as `encode_piece`, but give several tokens for a word that is split."""
        each = [*map(self.ids, text.words.to_pylist()), [DOCUMENT_END]]
        sizes = np.array(list(map(len, each)))
        ids = np.array([number for numbers in each for number in numbers], np.uint32)
        words, tag_ids = encode_piece(text, np.arange(len(text.words), dtype=np.uint32), tags)
        words = np.minimum(words, len(text.words))
        times = sizes[words]
        shift = np.repeat(np.cumsum(sizes)[words] - np.cumsum(times), times)
        tag_ids = np.repeat(tag_ids, times) if len(tag_ids) else tag_ids
        return Tokens(ids[np.arange(len(shift)) + shift], tag_ids)

    def word_starts(self, ids: Array) -> Array:
        """Return the indices of the tokens that begin a word."""
        return np.flatnonzero(~self._continues[ids] | (np.arange(len(ids)) == 0))

    @cached_property
    def _continues(self) -> Array:
        return np.array(pc.starts_with(self._vocabulary.words, TIE))
