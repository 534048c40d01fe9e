"""Store and read text as blocks of word ids.

The blocks of a corpus are consecutive parts of one stream: `<s>`, words and `</s>` for each
sentence, and DOCUMENT_END after each document. Every token but `<s>` and DOCUMENT_END is an
*event*, a word to predict. A block is read with the tokens before it, so that no feature depends
on where blocks were cut.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from snm import limits
from snm.kernels.compiled import Array, kernel
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import read_parquet, write_parquet
from snm.text.ids import BEGIN, DOCUMENT_END

NO_TAGS = np.empty(0, np.uint32)
NO_CLASSES = np.empty(0, np.uint8)


class Tokens(NamedTuple):
    ids: Array
    tags: Array = NO_TAGS
    """It holds a tag id for each token, or is empty if the text has no tags."""

    def cut(self, start: int, stop: int | None = None) -> "Tokens":
        return Tokens(self.ids[start:stop], self.tags[start:stop])

    def take(self, which: Array) -> "Tokens":
        return Tokens(self.ids[which], self.tags[which] if len(self.tags) else self.tags)


class Events(NamedTuple):
    """It holds tokens, and the places among them at which to predict."""

    ids: Array
    tags: Array
    depth: Array
    """It gives each token the number of earlier tokens in its sentence, `<s>` included."""
    at: Array
    classes: Array = NO_CLASSES
    """It holds the class of each word id, where a feature needs it."""

    def choose(self, which: Array | slice) -> "Events":
        return self._replace(at=self.at[which])

    def nearby(self) -> "Events":
        """Returns the same events without the tokens that none of their features can reach."""
        start, stop = max(int(self.at[0]) - limits.REACH, 0), self.at[-1] + 1
        depth = np.minimum(self.depth[start:stop], np.arange(stop - start, dtype=np.int32))
        ids, tags = self.ids[start:stop], self.tags[start:stop]
        return Events(ids, tags, depth, self.at - start, self.classes)

    @property
    def targets(self) -> Array:
        return self.ids[self.at]


class Block(msgspec.Struct, frozen=True):
    file: StoredFile
    tokens: int
    events: int
    corpus: int = 0


class BlockInContext(NamedTuple):
    """It holds a block, the blocks just before it, and the number of events in all earlier ones."""

    block: Block
    before: tuple[Block, ...]
    first_event: int

    def read(self) -> Events:
        history = [read_block(block).cut(-limits.REACH) for block in self.before]
        tokens = join([*history, read_block(self.block)])
        return find_events(tokens, len(tokens.ids) - self.block.tokens)


def in_context(blocks: Sequence[Block]) -> Iterator[BlockInContext]:
    first_event = 0
    for index, block in enumerate(blocks):
        start, reach = index, 0
        while start and reach < limits.REACH:
            start -= 1
            reach += blocks[start].tokens
        yield BlockInContext(block, tuple(blocks[start:index]), first_event)
        first_event += block.events


def join(parts: Iterable[Tokens]) -> Tokens:
    ids, tags = zip(Tokens(NO_TAGS), *parts, strict=True)
    return Tokens(np.concatenate(ids), np.concatenate(tags))


def write_block(folder: Folder, name: str, tokens: Tokens, corpus: int = 0) -> Block:
    columns = {"word": tokens.ids} | ({"tag": tokens.tags} if len(tokens.tags) else {})
    file = write_parquet(folder, name, [columns])
    return Block(file, len(tokens.ids), int(is_event(tokens.ids).sum()), corpus)


def read_block(block: Block) -> Tokens:
    return Tokens(*(np.array(column) for column in read_parquet(block.file).columns))


def is_event(ids: Array) -> Array:
    return (ids != BEGIN) & (ids != DOCUMENT_END)


def find_events(tokens: Tokens, start: int = 0) -> Events:
    """Returns the events from `start` on. Earlier tokens serve as their context."""
    depth = np.empty(len(tokens.ids), np.int32)
    at = np.empty(len(tokens.ids), np.int64)
    return Events(tokens.ids, tokens.tags, depth, at[: _find_events(tokens.ids, start, depth, at)])


def ngram_events(ngrams: Array) -> Events:
    """Returns an event for the last word of each n-gram, with only its other words as context."""
    count, order = ngrams.shape
    depth = np.tile(np.arange(order, dtype=np.int32), count)
    return Events(ngrams.flatten(), NO_TAGS, depth, np.arange(order - 1, count * order, order))


def stream_events(parts: Iterable[Tokens]) -> Iterator[Events]:
    """Yield the events of consecutive parts of a stream."""
    history = Tokens(NO_TAGS)
    for part in parts:
        tokens = join([history, part])
        yield find_events(tokens, len(history.ids))
        history = tokens.cut(-limits.REACH)


@kernel
def _find_events(ids: Array, start: int, depth: Array, at: Array) -> int:
    count = begin = 0
    for i in range(len(ids)):
        if ids[i] == BEGIN or ids[i] == DOCUMENT_END:
            begin = i
        elif i >= start:
            at[count] = i
            count += 1
        depth[i] = i - begin
    return count
