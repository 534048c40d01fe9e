"""Write and read the header that all of KenLM's binaries have, in version 5 of its format."""

import struct
from typing import NamedTuple

from snm.errors import SnmError
from snm.kernels.compiled import Array

PROBING, PROBING_WITH_RESTS, TRIE = range(3)
QUANTISED, SHORT_POINTERS = 1, 2
"""A trie's kind is TRIE plus any of these."""

_MAGIC = b"mmap lm http://kheafield.com/code format version 5\n"
_FIXED = struct.pack("<56s3f3IQ", _MAGIC, 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
"""Its test values let a loader check the byte order."""
_SETTINGS = struct.Struct("<B3xfI?3xI")
_MOST_NGRAMS = 1 << 40


def damaged(path: str, reason: str) -> SnmError:
    return SnmError(f"{path} is damaged: {reason}. Fetch it again, or build it again.")


class Header(NamedTuple):
    kind: int
    counts: list[int]
    has_words: bool
    multiplier: float = 1.5

    @property
    def is_trie(self) -> bool:
        return self.kind >= TRIE

    def packed(self) -> bytes:
        order, version = len(self.counts), int(self.is_trie)
        settings = _SETTINGS.pack(order, self.multiplier, self.kind, self.has_words, version)
        return _FIXED + settings + struct.pack(f"<{order}Q4x", *self.counts)

    @classmethod
    def read(cls, data: Array, path: str) -> "Header":
        head = data[:4096].tobytes()
        if b"incomplete" in head[: len(_MAGIC)]:
            raise damaged(path, "build_binary did not finish writing it")
        if not _FIXED.startswith(head[: len(_FIXED)]):
            raise SnmError(
                f"{path} is damaged, or is of another version of KenLM's format than 5, or from "
                "another kind of processor. Build it again from its ARPA file."
            )
        try:
            order, multiplier, kind, has_words, version = _SETTINGS.unpack_from(head, len(_FIXED))
            counts = struct.unpack_from(f"<{order}Q4x", head, len(_FIXED) + _SETTINGS.size)
        except struct.error:
            raise damaged(path, "it ends within its header") from None
        header = cls(kind, list(counts), has_words, multiplier)
        is_known = kind <= TRIE + QUANTISED + SHORT_POINTERS and version == header.is_trie
        has_counts = order >= 2 and counts[0] and max(counts) < _MOST_NGRAMS
        if not (is_known and has_counts and (header.is_trie or 1 <= multiplier < 1 << 16)):
            raise damaged(path, "its header makes no sense")
        return header
