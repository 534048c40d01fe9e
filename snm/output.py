"""Local output files, which are replaced whole or not at all."""

import contextlib
import glob
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, cast

from isal import igzip

from snm.errors import SnmError, from_os_error

_PARTIAL = ".partial"


def check_writable(path: str, inputs: Iterable[str] = ()) -> None:
    """Before the work, so that a mistyped path does not cost an hour, or an input."""
    if "://" in path:
        raise SnmError(f"{path} is not on this machine. This command writes a local file.")
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise SnmError(f"{path} is an input, and would be lost. Choose another --output.")
    if os.path.isdir(path):
        raise SnmError(f"{path} is a folder. Name the file to write.")
    if os.path.exists(path) and not os.path.isfile(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    while not os.path.lexists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK | os.X_OK):
        raise SnmError(
            f"{path} cannot be written in {folder}. Choose a folder that can be written."
        )


@contextlib.contextmanager
def replace_whole(path: str) -> Iterator[BinaryIO]:
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe or a device.
            with open(path, "wb") as file:
                yield file
            return
        folder, name = os.path.split(os.path.realpath(path))
        os.makedirs(folder, exist_ok=True)
        delete_drafts(path)
        draft = os.path.join(folder, f".{name}-{uuid.uuid4().hex[-12:]}{_PARTIAL}")
        try:
            with open(draft, "wb") as file:
                yield file
            os.replace(draft, os.path.join(folder, name))
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(draft)
    except OSError as error:
        raise from_os_error(error, path) from None


def delete_drafts(path: str) -> None:
    """Those that a killed run left."""
    folder, name = os.path.split(os.path.realpath(path))
    for draft in glob.glob(glob.escape(os.path.join(folder, f".{name}-")) + "?" * 12 + _PARTIAL):
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)


@contextlib.contextmanager
def compressed_for(path: str, file: BinaryIO) -> Iterator[BinaryIO]:
    """gzip if the name ends in .gz. The bytes depend on the content alone."""
    if not path.endswith(".gz"):
        yield file
        return
    with igzip.IGzipFile("", "wb", 2, file, mtime=0) as packed:
        even = _EvenWrites(packed)
        yield cast(BinaryIO, even)
        even.finish()


class _EvenWrites(io.RawIOBase):
    """Passes bytes on in blocks of one size, since the compressor's output depends on its calls."""

    _BLOCK = 1 << 20

    def __init__(self, file: Any) -> None:
        self._file, self._held = file, bytearray()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._held += data
        while len(self._held) >= self._BLOCK:
            self._file.write(self._held[: self._BLOCK])
            del self._held[: self._BLOCK]
        return len(data)

    def finish(self) -> None:
        self._file.write(self._held)
