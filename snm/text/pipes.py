"""Copy a pipe into a file, since a task may be retried and a pipe cannot be.

The text is checked as it passes, so that an endless word is refused before it fills the disk.
"""

import contextlib
import io
import os
import sys
from collections import deque
from collections.abc import Iterator
from typing import BinaryIO

from snm.errors import SnmError
from snm.spelling import Spelling
from snm.storage.folders import Folder, StoredFile
from snm.storage.paths import STANDARD_INPUT
from snm.text.file_bytes import READ_BYTES, Source
from snm.text.options import TextFormat
from snm.text.reader import read_pieces

_CHECK_BYTES = 1 << 20


class _Recorded(io.IOBase):
    def __init__(self, pipe: BinaryIO, seen: deque[bytes]) -> None:
        self._pipe, self._seen = pipe, seen

    def read(self, size: int = -1) -> bytes:
        self._seen.append(self._pipe.read(size))
        return self._seen[-1]


def copy_pipe(path: str, folder: Folder, form: TextFormat) -> StoredFile:
    faults: list[SnmError] = []

    def blocks(pipe: BinaryIO) -> Iterator[bytes]:
        seen: deque[bytes] = deque()
        # Parquet can only be read from the copy.
        tap = Source(os.devnull, alias=path, opener=lambda _: _Recorded(pipe, seen))
        try:
            for _ in read_pieces([] if form.field else [tap], form, Spelling(), _CHECK_BYTES):
                while seen:
                    yield seen.popleft()
        except SnmError as fault:
            faults.append(fault)
        yield from seen
        if not faults:
            yield from iter(lambda: pipe.read(READ_BYTES), b"")

    with (
        contextlib.nullcontext(sys.stdin.buffer)
        if path == STANDARD_INPUT
        else open(path, "rb") as pipe
    ):
        copy = folder.write_stream("pipe.bin", blocks(pipe))
    if faults:  # The copy gives the same fault, and can tell its line.
        deque(read_pieces([Source(copy.path, alias=path)], form, Spelling()), 0)
        raise faults[0]
    return copy
