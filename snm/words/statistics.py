"""Hold the statistics of each word, and read and write their files."""

from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import read_parquet, write_parquet
from snm.words.class_counts import CELLS

NEIGHBOURS = 8


class Neighbours(NamedTuple):
    """Each of the first word ids has a row of neighbours. A similarity of 0 ends the row."""

    words: Array
    similarities: Array

    def save(self, folder: Folder) -> StoredFile:
        columns = {"word": self.words.ravel(), "similarity": self.similarities.ravel()}
        return write_parquet(folder, "neighbours", [columns])


NO_NEIGHBOURS = Neighbours(
    np.empty((0, NEIGHBOURS), np.uint32), np.empty((0, NEIGHBOURS), np.float32)
)


class WordFiles(msgspec.Struct, frozen=True):
    words: StoredFile
    class_counts: StoredFile
    neighbours: StoredFile | None = None


class WordStatistics(NamedTuple):
    """The first four fields are indexed by word id, and exclude the left-out passages."""

    occurrences: Array
    burstiness: Array
    coarse: Array
    fine: Array
    class_counts: Array
    neighbours: Neighbours = NO_NEIGHBOURS

    @classmethod
    def neutral(cls, counts: Array) -> "WordStatistics":
        """Return neutral statistics, for a model whose text is too short to survey or is gone."""
        one_class = np.zeros(len(counts), np.uint8)
        flat = np.zeros(len(counts), np.float32)
        return cls(counts, flat, one_class, one_class, np.zeros(CELLS, np.float32))

    @classmethod
    def load(cls, files: WordFiles) -> "WordStatistics":
        count, burstiness, coarse, fine = _columns(files.words)
        cells, counts = _columns(files.class_counts)
        class_counts = np.zeros(CELLS, np.float32)
        class_counts[cells] = counts
        neighbours = NO_NEIGHBOURS
        if files.neighbours is not None:
            columns = _columns(files.neighbours)
            neighbours = Neighbours(*(column.reshape(-1, NEIGHBOURS) for column in columns))
        return cls(count, burstiness, coarse, fine, class_counts, neighbours)

    def save(self, folder: Folder) -> WordFiles:
        words = dict(zip(("count", "burstiness", "class64", "class256"), self, strict=False))
        cells = np.flatnonzero(self.class_counts != 0)
        counts = {"cell": cells, "count": self.class_counts[cells].astype(np.int64)}
        return WordFiles(
            write_parquet(folder, "words", [words]),
            write_parquet(folder, "classes", [counts], ["cell"]),
        )


def load_classes(files: WordFiles) -> Array:
    """Return each word's class among 256."""
    return _columns(files.words)[3]


def _columns(file: StoredFile) -> list[Array]:
    table: pa.Table = read_parquet(file)
    return [column.to_numpy().copy() for column in table.columns]
