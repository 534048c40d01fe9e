"""Keep tokenised text in temporary files until the vocabulary is known, so it is read once."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snm.kernels.hashing import quick_fingerprints
from snm.storage.folders import Folder, StoredFile
from snm.text.blocks import Tokens, is_event
from snm.text.encoding import token_counts
from snm.text.held_out_sample import Outline
from snm.text.tokenizer import TAG_PREFIX, Piece


class StoredPiece(NamedTuple):
    tokens_file: StoredFile
    words_file: StoredFile
    corpus: int
    tokens: int
    events: int
    words: int
    distinct: int
    tags: list[str]
    outline: Outline

    def read_words(self) -> pa.Table:
        """Returns each entry of `Piece.words`, with its `fingerprint` and its `count` as a word."""
        return pa.ipc.open_stream(self.words_file.read()).read_all()

    def read(self) -> tuple[Piece, pa.Table]:
        data = np.frombuffer(self.tokens_file.read(), np.uint32).copy()
        words = self.read_words()
        return Piece(
            data[: self.tokens], data[self.tokens :], words["word"].combine_chunks()
        ), words


def describe_words(piece: Piece) -> pa.Table:
    return pa.table({"word": piece.words, "fingerprint": quick_fingerprints(piece.words)})


def store_piece(folder: Folder, tokens: Tokens, words: pa.Table, corpus: int) -> StoredPiece:
    counts = token_counts(tokens.ids, len(words))
    words = words.select(["word", "fingerprint"]).append_column("count", pa.array(counts))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, words.schema) as writer:
        writer.write_table(words)
    tags = words["word"].filter(pc.starts_with(words["word"], TAG_PREFIX)).to_pylist()
    return StoredPiece(
        folder.write("piece.bin", *tokens),
        folder.write("words.arrow", sink.getvalue()),
        corpus,
        len(tokens.ids),
        int(np.count_nonzero(is_event(tokens.ids))),
        int(counts.sum()),
        len(words),
        [tag.removeprefix(TAG_PREFIX) for tag in tags],
        Outline.of(tokens.ids),
    )
