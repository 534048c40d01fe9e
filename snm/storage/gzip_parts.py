"""Compress one gzip file in parts, which may be made apart and are then simply concatenated.

The file is a single gzip member, since some readers stop after the first. Each *block* of text is
deflated by itself and ends on a whole byte, so the file depends only on where the blocks start.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from isal import isal_zlib

HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
"""It names no file and no time."""
_EMPTY_LAST_BLOCK = b"\x03\x00"
_LEVEL, _NO_WRAPPER = 2, -15


@dataclass
class Deflater:
    """It compresses one part, and keeps the size and the checksum of that part's text."""

    size: int = 0
    crc32: int = 0

    def block(self, texts: Iterable[Any]) -> Iterator[bytes]:
        packer = isal_zlib.compressobj(_LEVEL, isal_zlib.DEFLATED, _NO_WRAPPER)
        for text in texts:
            self.size, self.crc32 = self.size + len(text), isal_zlib.crc32(text, self.crc32)
            yield packer.compress(text)
        yield packer.flush(isal_zlib.Z_FULL_FLUSH)


def trailer(parts: Iterable[Deflater]) -> bytes:
    size = crc32 = 0
    for part in parts:
        size, crc32 = size + part.size, isal_zlib.crc32_combine(crc32, part.crc32, part.size)
    return _EMPTY_LAST_BLOCK + struct.pack("<II", crc32, size % (1 << 32))
