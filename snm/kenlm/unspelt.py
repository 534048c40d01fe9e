"""This is the vocabulary of a binary that was built with `-v`, which has only the words' hashes."""

from typing import Any

import numpy as np
import pyarrow as pa

from snm.arpa.splitter import hash_words
from snm.kenlm.mapped import Binary, lacks_words
from snm.kernels.compiled import Array
from snm.text.ids import MARKS, UNKNOWN
from snm.text.vocabulary import Vocabulary


class Unspelt(Vocabulary):
    """It finds any word's id, which is enough to score text. Asking for the words is an error."""

    def __init__(self, binary: Binary) -> None:
        hashes, self._path = binary.hashes(), binary.path
        marks = binary.ids_of([mark.encode() for mark in MARKS])
        others = np.setdiff1d(np.arange(1, len(hashes) + 1, dtype=np.uint32), marks)
        self.file_ids = np.append(marks, others)
        own = np.append(hash_words([mark.encode() for mark in MARKS]), hashes[others - 1])
        self._ids = {hashed: number for number, hashed in enumerate(own.tolist())}
        self.counts = np.zeros(len(own), np.int64)
        vars(self).update(index=self, spellings=(own.view(np.uint8), self.counts[:0]))

    @property
    def words(self) -> pa.Array:
        raise lacks_words(self._path)

    def __len__(self) -> int:
        return len(self.counts)

    def __contains__(self, word: str) -> bool:
        return self.get(word) is not None

    def get(self, word: str, default: Any = None) -> Any:
        return self._ids.get(int(hash_words([word.encode(errors="replace")])[0]), default)

    def look_up(self, words: pa.Array) -> Array:
        hashes = hash_words([word.encode() for word in words.to_pylist()]).tolist()
        return np.array([self._ids.get(hashed, UNKNOWN) for hashed in hashes], np.uint32)

    encode = look_up
