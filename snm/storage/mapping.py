"""Map files into memory, and check those that end in a checksum.

A large file is read whole only the first time that it is opened. A note in the user's cache then
says that it was sound, and holds until the file is changed, moved or copied.
"""

import contextlib
import hashlib
import io
import mmap
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from snm.storage import STORAGE
from snm.storage.output import user_cache
from snm.storage.stores import is_remote

CHECKSUM_BYTES = 4
ALWAYS_CHECKED = 64 << 20
_BLOCK = 4 << 20


def map_file(path: str) -> NDArray[Any]:
    """Returns the file's bytes, read-only. An object in a store is fetched into memory."""
    if is_remote(path) or not os.path.getsize(path):
        with STORAGE.open(path) as file:
            return np.frombuffer(file.read(), np.uint8)
    with open(path, "rb") as file:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with contextlib.suppress(AttributeError, OSError):  # Look-ups then miss fewer page tables.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.uint8)


class Checksummed(io.RawIOBase):
    """It passes bytes on to a file, and `finish` adds their CRC-32, which starts from `salt`."""

    def __init__(self, file: BinaryIO, salt: bytes = b"") -> None:
        self._file, self._checksum, self._size = file, isal_zlib.crc32(salt), 0

    def write(self, data: Any) -> int:
        view = memoryview(data)
        if view.nbytes:
            self._file.write(view := view.cast("B"))
            self._checksum = isal_zlib.crc32(view, self._checksum)
        self._size += view.nbytes
        return view.nbytes

    def tell(self) -> int:
        return self._size

    def finish(self) -> None:
        self._file.write(self._checksum.to_bytes(CHECKSUM_BYTES, "little"))


def is_sound(path: str, data: NDArray[Any], salt: bytes = b"", trusts_note: bool = True) -> bool:
    """Returns whether the file that `data` maps ends in the right checksum."""
    checksum, size = isal_zlib.crc32(salt), len(data) - CHECKSUM_BYTES
    if is_remote(path) or len(data) <= ALWAYS_CHECKED:
        checksum = isal_zlib.crc32(data[:size].data, checksum)
        return data[size:].tobytes() == checksum.to_bytes(CHECKSUM_BYTES, "little")
    state = _state(path)
    with contextlib.suppress(OSError):
        if trusts_note and _note(path).read_bytes() == state:
            return True
        _note(path).unlink()
    with open(path, "rb") as file:  # Reading through the map would count as this process's memory.
        for start in range(0, size, _BLOCK):
            checksum = isal_zlib.crc32(file.read(min(_BLOCK, size - start)), checksum)
    if data[size:].tobytes() != checksum.to_bytes(CHECKSUM_BYTES, "little"):
        return False
    note_sound(path, state)
    return True


def note_sound(path: str, state: bytes | None = None) -> None:
    """Note that a file is sound, as it is when it has just been written."""
    with contextlib.suppress(OSError):
        if os.path.getsize(path) > ALWAYS_CHECKED:
            _note(path).parent.mkdir(parents=True, exist_ok=True)
            _note(path).write_bytes(state or _state(path))


def _note(path: str) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:24]
    return Path(user_cache(), "checked", name)


def _state(path: str) -> bytes:
    found = os.stat(path)
    return b"%d %d %d %d\n" % (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
