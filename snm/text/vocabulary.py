"""A vocabulary gives ids 0 to 2 to the marks, and the rest by falling count, then by bytes."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snm import limits
from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.kernels.hashing import fingerprints, string_buffers
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import encode_parquet, read_parquet
from snm.text.ids import MARKS, UNKNOWN
from snm.text.word_table import ABSENT, WordTable

BYTES_PER_WORD = 160
"""The costliest stage holds this for a word's spelling, count, fingerprint and unigram."""


class Vocabulary:
    def __init__(self, words: pa.Array, counts: Array) -> None:
        self.words = words.cast(pa.large_string())
        self.counts = counts

    @classmethod
    def of(cls, words: Iterable[str]) -> "Vocabulary":
        """Make a vocabulary with no counts from all words in id order, the marks first."""
        array = pa.array(words, pa.large_string())
        return cls(array, np.zeros(len(array), np.int64))

    @classmethod
    def load(cls, file: StoredFile) -> "Vocabulary":
        table = read_parquet(file)
        return cls(table["word"].combine_chunks(), np.array(table["count"]))

    def save(self, folder: Folder) -> StoredFile:
        return folder.write("vocabulary.parquet", self.encoded())

    def encoded(self) -> pa.Buffer:
        ids = np.arange(len(self), dtype=np.uint32)
        return encode_parquet([{"id": ids, "word": self.words, "count": self.counts}], ["id"])

    def __len__(self) -> int:
        return len(self.words)

    @cached_property
    def index(self) -> dict[str, int]:
        return {word: i for i, word in enumerate(self.words.to_pylist())}

    @cached_property
    def fingerprints(self) -> Array:
        return fingerprints(self.words.to_pylist())

    @cached_property
    def spellings(self) -> tuple[Array, Array]:
        """Returns all words as one array of bytes, and where each one starts."""
        return string_buffers(self.words)

    @cached_property
    def _table(self) -> WordTable:
        return WordTable.of(self.words)

    def encode(self, words: pa.Array) -> Array:
        """Returns each word's id, or UNKNOWN. This suits calls with many words."""
        ids = self._table.ids(words)
        return np.where(ids == ABSENT, UNKNOWN, ids).astype(np.uint32)

    def look_up(self, words: pa.Array) -> Array:
        """Encode words through a cached dictionary. This suits many calls with few words."""
        index = self.index
        return np.fromiter((index.get(w, UNKNOWN) for w in words.to_pylist()), np.uint32)


def sum_counts(tables: Sequence[pa.Table]) -> pa.Table:
    """Merge tables of (word, count)."""
    joined = pa.concat_tables(table.select(["word", "count"]) for table in tables)
    words = joined["word"].combine_chunks().cast(pa.large_string())
    last, sums = WordTable.of(words).ids(), np.zeros(len(words), np.int64)
    np.add.at(sums, last, np.array(joined["count"], np.int64))
    distinct = np.flatnonzero(last == np.arange(len(last)))
    return pa.table({"word": words.take(distinct), "count": sums[distinct]})


def choose_words(
    counts: pa.Table, min_count: int, size: int | None, listed: Sequence[str] | None
) -> pa.Table:
    """Returns the (word, count) rows that a vocabulary may keep, in the vocabulary's order."""
    words = counts["word"]
    if listed is None:
        keep = pc.greater_equal(counts["count"], min_count)
    else:
        keep = pc.is_in(words, value_set=pa.array(listed, pa.large_string()))
    is_mark = pc.is_in(words, value_set=pa.array(MARKS, pa.large_string()))
    counts = counts.filter(pc.and_not(keep, is_mark))
    if size and size < len(counts):  # Sorting words is slow, so most losers are dropped first.
        least = np.partition(np.array(counts["count"]), -size)[-size]
        counts = counts.filter(pc.greater_equal(counts["count"], least))
    return counts.sort_by([("count", "descending"), ("word", "ascending")]).slice(0, size)


def build_vocabulary(
    parts: Sequence[pa.Table],
    size: int | None,
    listed: Sequence[str] | None,
    words: int,
    sentences: int,
) -> Vocabulary:
    """Build it from results of `choose_words` on disjoint words, and the corpus's totals."""
    unseen = {"word": pa.array(listed or [], pa.large_string())}
    unseen["count"] = np.zeros(len(unseen["word"]), np.int64)
    table = choose_words(sum_counts([*parts, pa.table(unseen)]), 0, size, None)
    if len(table) + len(MARKS) > limits.VOCABULARY:
        raise SnmError(
            f"The vocabulary has {len(table):,} words, and the limit is {limits.VOCABULARY:,}. "
            "Raise --min-count or set --vocab-size."
        )
    counts = np.array(table["count"], np.int64)
    return Vocabulary(
        pa.concat_arrays([pa.array(MARKS, pa.large_string()), *table["word"].chunks]),
        np.concatenate([[words - counts.sum(), 0, sentences], counts]),
    )
