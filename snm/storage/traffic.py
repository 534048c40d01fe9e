"""Count the requests and bytes of a piece of work, and overlap the requests that it has many of.

A disk is counted as if it were an object store, so that a run on one foretells a run on the other.
"""

import contextlib
import io
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeVar, cast

from snm.storage.stores import is_remote
from snm.storage.stores.objects import PART, ObjectReader
from snm.threads import map_ahead

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

AT_ONCE = 32
"""This many requests of one task may wait for an object store at the same time."""


@dataclass
class Traffic:
    requests: int = 0
    overlapped: int = 0
    """This many of the requests did not have to wait for one another."""
    bytes_read: int = 0
    bytes_written: int = 0


_traffic: ContextVar[Traffic | None] = ContextVar("traffic", default=None)
_overlaps = ContextVar("overlaps", default=False)
_adding = threading.Lock()


@contextlib.contextmanager
def counted(traffic: Traffic) -> Iterator[None]:
    token = _traffic.set(traffic)
    try:
        yield
    finally:
        _traffic.reset(token)


def note_requests(requests: int = 1) -> None:
    if traffic := _traffic.get():
        _add(traffic, requests)


def fetch_all(
    place: str, fetch: Callable[[_Item], _Result], items: Sequence[_Item]
) -> list[_Result]:
    """Map a function that waits for storage. `place` is any path on that storage."""
    token = _overlaps.set(len(items) > 1 or _overlaps.get())
    try:
        if len(items) > 1 and is_remote(place):
            return list(map_ahead(fetch, items, AT_ONCE, len(items)))
        return list(map(fetch, items))
    finally:
        _overlaps.reset(token)


def expect_reads(file: Any, start: int, stop: int) -> None:
    """Say that parts of these bytes are read next. From a store, they all come in one request."""
    if isinstance(file, ObjectReader | _Metered):
        file.hold(start, stop)


def metered(file: Any) -> BinaryIO:
    """Returns the file, in a wrapper that counts its use if anything is being counted."""
    traffic = _traffic.get()
    return cast(BinaryIO, _Metered(file, traffic) if traffic else file)


def _add(traffic: Traffic, requests: int, read: int = 0, written: int = 0) -> None:
    with _adding:
        traffic.requests += requests
        traffic.overlapped += requests * _overlaps.get()
        traffic.bytes_read += read
        traffic.bytes_written += written


class _Metered:
    """A request is a read that does not follow on the one before, or else each `PART` of bytes."""

    def __init__(self, file: Any, traffic: Traffic) -> None:
        self._file, self._traffic = file, traffic
        self._streak, self._held = 0, range(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def __enter__(self) -> "_Metered":
        return self

    def __exit__(self, *raised: Any) -> None:
        self._file.__exit__(*raised)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._streak *= (offset, whence) == (self._file.tell(), io.SEEK_SET)
        return self._file.seek(offset, whence)

    def hold(self, start: int, stop: int) -> None:
        expect_reads(self._file, start, stop)
        self._held = range(start, stop)
        _add(self._traffic, 1, read=stop - start)

    def read(self, size: int | None = -1) -> bytes:
        is_held, data = self._held and self._file.tell() in self._held, self._file.read(size)
        if not is_held:
            _add(self._traffic, self._requests(len(data)), read=len(data))
        return data

    def readinto(self, buffer: Any) -> int:
        size = self._file.readinto(buffer)
        _add(self._traffic, self._requests(size), read=size)
        return size

    def write(self, data: Any) -> int:
        size = self._file.write(data)
        _add(self._traffic, self._requests(size), written=size)
        return size

    def _requests(self, size: int) -> int:
        before, self._streak = self._streak, self._streak + size
        return -before // PART - -self._streak // PART
