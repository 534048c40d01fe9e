"""What held-out text touches, reduced to what fitting needs.

The entries of a row that share a pair code get the same adjustment, so they collapse into one
*class* with their summed start value. A *term* is a row as a list of classes, or the single entry
that an event hits. The size of all this depends on the held-out text, and hardly on the corpus.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snm.compiled import Array
from snm.storage import Folder, Storage, StoredFile


class Terms(NamedTuple):
    row_codes: Array
    sizes: Array
    """Classes in each term."""
    pair_codes: Array
    masses: Array
    events: Array
    """For each use of a term, the event."""
    used: Array
    """For each use of a term, the term."""

    @classmethod
    def of(cls, *arrays: Array) -> "Terms":
        return cls(*(np.asarray(a, dtype) for a, dtype in zip(arrays, _TYPES, strict=True)))

    @classmethod
    def singles(cls, row_codes: Array, pair_codes: Array, masses: Array, events: Array) -> "Terms":
        count = len(events)
        return cls.of(row_codes, np.ones(count), pair_codes, masses, events, np.arange(count))

    @classmethod
    def join(cls, parts: Sequence["Terms"]) -> "Terms":
        firsts = np.cumsum([0, *(len(part.sizes) for part in parts)]).tolist()
        moved = [p._replace(used=p.used + first) for p, first in zip(parts, firsts, strict=False)]
        empty = [np.empty(0, dtype) for dtype in _TYPES]
        return cls(*map(np.concatenate, zip(empty, *moved, strict=True)))


_TYPES = (np.int64, np.int32, np.int32, np.float32, np.int32, np.int32)


class Touched(NamedTuple):
    """The terms of an event's numerator, and of its denominator."""

    hits: Terms
    rows: Terms

    @classmethod
    def join(cls, parts: Sequence["Touched"]) -> "Touched":
        return cls(Terms.join([p.hits for p in parts]), Terms.join([p.rows for p in parts]))

    def save(self, folder: Folder) -> StoredFile:
        arrays = [*self.hits, *self.rows]
        return folder.write("terms.bin", np.array([len(a) for a in arrays], np.int64), *arrays)

    @classmethod
    def load(cls, storage: Storage, file: StoredFile) -> "Touched":
        data = file.read(storage)
        lengths = np.frombuffer(data, np.int64, 2 * len(_TYPES))
        arrays, offset = [], lengths.nbytes
        for dtype, length in zip(2 * _TYPES, lengths, strict=True):
            arrays.append(np.frombuffer(data, dtype, length, offset))
            offset += arrays[-1].nbytes
        return cls(Terms(*arrays[: len(_TYPES)]), Terms(*arrays[len(_TYPES) :]))


def factorize(values: Array) -> tuple[Array, Array]:
    """The distinct values in the order in which they first occur, and each value's index there."""
    encoded = pc.dictionary_encode(pa.array(values))
    return np.array(encoded.dictionary), np.array(encoded.indices)
