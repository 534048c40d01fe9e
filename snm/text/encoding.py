"""Give a piece's words the ids of a vocabulary."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snm.kernels.compiled import Array
from snm.text.blocks import NO_TAGS, Tokens
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm.text.tokenizer import TAG_PREFIX, Piece


def encode_piece(piece: Piece, word_ids: Array, tags: Sequence[str]) -> Tokens:
    """`word_ids` has an id for each of the piece's words. A tag outside `tags` becomes no tag."""
    ids = np.append(word_ids, np.uint32(DOCUMENT_END)).take(piece.ids, mode="clip")
    if not len(piece.tags):
        return Tokens(ids, NO_TAGS)
    known = pa.array([TAG_PREFIX + tag for tag in tags], pa.large_string())
    tag_ids = np.array(pc.index_in(piece.words, value_set=known).fill_null(-1)) + 1
    return Tokens(ids, tag_ids.astype(np.uint32)[piece.tags])


def token_counts(ids: Array, words: int) -> Array:
    """Count each of a piece's words. Sentence marks and tags are not counted."""
    counts = np.bincount(np.minimum(ids, words), minlength=words + 1)[:-1]
    counts[[BEGIN, END]] = 0
    return counts


def word_counts(piece: Piece) -> pa.Table:
    counts = token_counts(piece.ids, len(piece.words))
    return pa.table({"word": piece.words, "count": counts}).filter(counts > 0)
