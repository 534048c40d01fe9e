"""Hash words with MurmurHash3, and offer its arithmetic for use inside kernels."""

from collections.abc import Iterable
from typing import Any

import mmh3
import numpy as np
import pyarrow as pa

from snm.kernels.compiled import Array, inline, kernel

_C1 = np.uint64(0x87C37B91114253D5)
_C2 = np.uint64(0x4CF5AD432745937F)


def fingerprint(text: str) -> int:
    """Returns the first half of MurmurHash3 x64-128 over UTF-8."""
    return mmh3.mmh3_x64_128_utupledigest(text.encode())[0]


def fingerprints(words: Iterable[str]) -> Array:
    return np.fromiter(map(fingerprint, words), np.uint64)


def string_buffers(words: pa.Array) -> tuple[Array, Array]:
    """Returns a copy of the bytes of Arrow large strings, and of where each one starts."""
    _, offsets, letters = words.buffers()
    starts = np.frombuffer(offsets, np.int64)[words.offset :][: len(words) + 1]
    return np.frombuffer(letters, np.uint8).copy(), starts.copy()


def quick_fingerprints(words: pa.Array) -> Array:
    """Hash large strings without the GIL. These differ from `fingerprints`, and are never kept."""
    letters, starts = string_buffers(words)
    hashes = np.empty(len(words), np.uint64)
    _hash_words(starts, letters, hashes)
    return hashes


@kernel
def _hash_words(starts: Array, letters: Array, hashes: Array) -> None:
    for word in range(len(hashes)):
        hashed = np.uint64(starts[word + 1] - starts[word]) * _C2
        for at in range(starts[word], starts[word + 1]):
            hashed = scramble(hashed ^ np.uint64(letters[at]))
        hashes[word] = hashed


@inline
def scramble(value: Any) -> Any:
    """Apply MurmurHash3's finaliser, which is a bijection on 64 bits."""
    value = np.uint64(value)
    value = (value ^ (value >> np.uint64(33))) * np.uint64(0xFF51AFD7ED558CCD)
    value = (value ^ (value >> np.uint64(33))) * np.uint64(0xC4CEB9FE1A85EC53)
    return value ^ (value >> np.uint64(33))


@inline
def conjoin(first: Any, second: Any) -> Any:
    """Hash an ordered pair: MurmurHash3's mixing of one key word into `first`, finalised."""
    word = np.uint64(second) * _C1
    word = ((word << np.uint64(31)) | (word >> np.uint64(33))) * _C2
    return scramble(np.uint64(first) ^ word)


@inline
def slot(hashed: Any, size: Any) -> Any:
    """Map a hash evenly to `range(size)`, for a size up to 2³², without dividing."""
    return np.int64(((hashed >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32))
