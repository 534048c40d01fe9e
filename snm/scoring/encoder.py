"""Turn text into a model's word ids, in the same way as its training text was read."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from snm import limits
from snm.errors import BadArgument, SnmError
from snm.hybrid.splitter import Splitter
from snm.kernels.compiled import Array
from snm.spelling import Spelling
from snm.storage.folders import StoredFile
from snm.text.blocks import Events, Tokens, find_events
from snm.text.encoding import encode_piece
from snm.text.ids import BEGIN, DOCUMENT_END, END, MARKS, NO_TAG, UNKNOWN
from snm.text.tokenizer import BadText, Piece, tokenize
from snm.text.vocabulary import Vocabulary


@dataclass
class Encoder:
    vocabulary: Vocabulary
    spelling: Spelling
    tags: Sequence[str] = ()
    splitter: Splitter | None = None
    """It splits the rare words of a hybrid model."""
    lexicon: StoredFile | None = None

    @cached_property
    def mark(self) -> int:
        """Returns a hash of the vocabulary. States carry it, so that other models refuse them."""
        letters, starts = self.vocabulary.spellings
        return zlib.crc32(starts.data, zlib.crc32(letters.data))

    def word(self, word: Any) -> str:
        """Returns the word that a string, its UTF-8 or an id stands for."""
        if isinstance(word, str):
            return word
        if isinstance(word, bytes):
            return word.decode(errors="surrogateescape")
        if isinstance(word, bool) or not isinstance(word, int | np.integer):
            raise TypeError(f"expected a word or its id, not {type(word).__name__}")
        if not 0 <= word < len(self.vocabulary):
            raise BadArgument(f"{word} is no word id of this model. Take one from `word_ids`.")
        return self.words[word]

    @cached_property
    def words(self) -> list[str]:
        return self.vocabulary.words.to_pylist()

    def knows(self, word: str) -> bool:
        return self.vocabulary.index.get(self.spelling(word), UNKNOWN) != UNKNOWN

    def word_ids(self, word: str) -> list[int]:
        word = self.spelling(self.word(word))
        if self.splitter is not None:
            return self.splitter.ids(word)
        return [self.vocabulary.index.get(word, UNKNOWN)]

    def recased(self, word: str) -> str:
        """Returns an outside word in the letter case in which the model has it, or would."""
        word, index = self.spelling(word), self.vocabulary.index
        if word in index:
            return word
        if self.case:
            return self.case(word)
        return next((form for form in (word.lower(), word.title()) if form in index), word)

    @cached_property
    def case(self) -> Callable[[str], str] | None:
        """Returns the letter case that nearly all of the frequent words have, if there is one."""
        words = self.words[len(MARKS) : 2000]
        cases = (
            c for c in (str.lower, str.upper) if sum(c(w) != w for w in words) <= len(words) / 100
        )
        return next(cases, None)

    def encode(self, piece: Piece) -> Tokens:
        if self.splitter is not None:
            return self.splitter.encode(piece, self.tags)
        return encode_piece(piece, self.vocabulary.look_up(piece.words), self.tags)

    def encode_lines(self, lines: list[str], tag: str | None, lines_apart: bool = False) -> Tokens:
        text = "\n".join([*lines, ""])
        if text.count("\n") != len(lines):
            text = "\n".join([*(line.replace("\n", " ") for line in lines), ""])
        try:
            piece, _ = tokenize(
                text.encode(),
                tags=bool(self.tags),
                tags_optional=True,
                spelling=self.spelling,
                lines_apart=lines_apart,
            )
        except (BadText, UnicodeEncodeError) as error:
            raise SnmError(f"The text cannot be scored: {error}") from None
        tokens = self.encode(piece)
        return tokens if tag is None else self.tagged(tokens.ids, tag)

    def tag_number(self, tag: str | None) -> int:
        return self.tags.index(tag) + 1 if tag is not None and tag in self.tags else NO_TAG

    def tagged(self, ids: Array, tag: str | None) -> Tokens:
        return with_tag(ids, self.tag_number(tag))

    def events(
        self, sentence: str, bos: bool, eos: bool, tag: str | None, history: Sequence[str]
    ) -> Events:
        ids, tags = self.encode_lines([sentence], tag)
        number = tags[0] if len(tags) else NO_TAG
        if not len(ids) or ids[0] == DOCUMENT_END:
            ids = np.array([BEGIN, END], np.uint32)
        ids = ids[int(not bos) : len(ids) - (not eos)]
        before = ids[:0]
        if history and bos:
            lines = [history] if isinstance(history, str) else list(history[-limits.REACH :])
            before = self.encode_lines(lines, None).ids[-limits.REACH :]
        ids = np.concatenate([before, ids])
        return find_events(with_tag(ids, number), len(before))


def with_tag(ids: Array, number: int) -> Tokens:
    """Give every token the tag with this number. Untagged text has no array of tags."""
    return Tokens(ids, np.full(len(ids) if number else 0, number, np.uint32))
