"""Tasks write files into folders once, and never change them."""

import hashlib
import io
import os
import re
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO

import msgspec
from isal import isal_zlib

from snm.errors import SnmError, from_os_error
from snm.storage import STORAGE

MANIFEST = "manifest.json"
"""This is the file that names all the others of a model."""
_BLOCK = 1 << 23
_SEALED = re.compile(r"(.+-[0-9a-f]{12})([0-9a-f]{8})(\.\w+)?", re.DOTALL)


class StoredFile(msgspec.Struct, frozen=True):
    """This is a finished file. Its name is unique to one attempt to write, so it never changes."""

    path: str
    size: int
    crc32: int

    def open(self) -> BinaryIO:
        return STORAGE.open(self.path)

    def read(self) -> bytes:
        try:
            with self.open() as file:
                data = file.read()
        except FileNotFoundError:
            raise self.missing() from None
        self._compare(len(data), isal_zlib.crc32(data))
        return data

    def check(self) -> None:
        """Check the size and checksum as `read` does, for a file that may not fit in memory."""
        size = checksum = 0
        try:
            with self.open() as file:
                while block := file.read(_BLOCK):
                    size, checksum = size + len(block), isal_zlib.crc32(block, checksum)
        except FileNotFoundError:
            raise self.missing() from None
        self._compare(size, checksum)

    def _compare(self, size: int, checksum: int) -> None:
        self.check_size(size)
        if checksum != self.crc32:
            raise self.damaged("its checksum is wrong")

    def check_size(self, size: int) -> None:
        if size != self.size:
            raise self.damaged(f"it has {size:,} bytes, not {self.size:,}")

    def missing(self) -> SnmError:
        """Returns the error for a missing file, which says if another model took the folder."""
        place = re.fullmatch(r"(.*?)/(?:text/|tables/[^/]+/)?([^/]+)", self.path, re.DOTALL)
        if place and STORAGE.exists(manifest := f"{place[1]}/{MANIFEST}"):
            with STORAGE.open(manifest) as file:
                if os.fsencode(place[2]) not in file.read():
                    return SnmError(
                        f"{place[1]} was replaced by another model while it was in use. "
                        "Load it again, or rerun the command."
                    )
        return self.damaged("it is missing")

    def damaged(self, reason: str) -> SnmError:
        return SnmError(
            f"{self.path} is damaged: {reason}. "
            "Restore it from a copy, or train again with --overwrite."
        )


class HeldFile(StoredFile, frozen=True):
    """This is a file that was a part of the one at `path`, and is now in memory."""

    data: bytes

    def open(self) -> BinaryIO:
        return io.BytesIO(self.data)


@dataclass(frozen=True)
class Folder:
    """Tasks write here. A task that is run twice writes two files, and harms neither.

    Each name ends in a seal: a hash of the file's path, and of the root that it was written for.
    That tells our files from those of the user, from copies, and from a nested model's.
    """

    path: str
    root: str | None = None
    """This is the top folder, from which the `/` operator derived this one."""
    is_temporary: bool = False
    """It says whether only this run will read its shards."""

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.join(name), self.root or self.path, self.is_temporary)

    def join(self, name: str) -> str:
        return f"{self.path.rstrip('/')}/{name}"

    def unique(self, name: str) -> str:
        stem, suffix = os.path.splitext(name)
        start = self.join(f"{stem}-{uuid.uuid4().hex[-12:]}")
        return start + self._seal(start, suffix) + suffix

    def wrote(self, path: str) -> bool:
        """Returns whether `unique` gave this path, to a folder of the same root."""
        match = _SEALED.fullmatch(path)
        return match is not None and match[2] == self._seal(match[1], match[3] or "")

    def _seal(self, start: str, suffix: str) -> str:
        place = f"{(self.root or self.path).rstrip('/')}\0{start}{suffix}"
        return hashlib.sha256(os.fsencode(place)).hexdigest()[:8]

    def write(self, name: str, *buffers: Any) -> StoredFile:
        return self.write_stream(name, buffers)

    def write_stream(self, name: str, buffers: Iterable[Any]) -> StoredFile:
        path = self.unique(name)
        size = checksum = 0
        try:
            with STORAGE.create(path) as file:
                for buffer in buffers:
                    view = memoryview(buffer)
                    if view.nbytes:
                        file.write(view.cast("B"))
                        size += view.nbytes
                        checksum = isal_zlib.crc32(view.cast("B"), checksum)
        except OSError as error:
            raise from_os_error(error, self.path) from error
        return StoredFile(path, size, checksum)
