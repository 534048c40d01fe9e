"""Objects as files."""

import errno
import io
from typing import Any

from snm.storage.stores.store import Store, Upload

PART = 32 << 20
"""Bytes in one request: a multiple of 256 KiB, as GCS asks. S3 takes 10,000 parts, or 335 GB."""
_MOST_AHEAD = 8 << 20


class ObjectReader(io.BufferedIOBase):
    """Fetches just what is asked for, so a missing object shows only at the first read.

    Where one read follows on another, it fetches ahead by as much as they have read so far.
    """

    def __init__(self, store: Store, path: str) -> None:
        self._store, self.name = store, path
        self._place = 0
        self._size: int | None = None
        self._held, self._held_from = b"", 0
        self._streak_from = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self._whole_size()
        elif whence == io.SEEK_CUR:
            offset += self._place
        if offset != self._place:
            self._place = self._streak_from = offset
        return offset

    def read(self, size: int | None = -1) -> bytes:
        stop = None if size is None or size < 0 else self._place + size
        data = b""
        if self._place >= self._held_from:
            data = self._held[self._place - self._held_from : stop and stop - self._held_from]
        start = self._place + len(data)
        if start != stop and (self._size is None or start < self._size):
            data += self._fetch(start, stop)
        self._place += len(data)
        return data

    def hold(self, start: int, stop: int) -> None:
        """Fetch these bytes now, for the reads that follow."""
        self._held, self._held_from = self._store.read(self.name, start, stop), start

    def expect_size(self, size: int) -> None:
        """Take this for the object's size, which saves asking for it."""
        self._size = size

    def read1(self, size: int = -1) -> bytes:
        return self.read(size)

    def readinto(self, buffer: Any) -> int:
        view, done = memoryview(buffer).cast("B"), 0
        while done < len(view) and (data := self.read(min(len(view) - done, PART))):
            view[done : done + len(data)] = data
            done += len(data)
            if done < len(view):  # One read, whose last part is not to be rounded up.
                self._streak_from = self._place
        return done

    def _fetch(self, start: int, stop: int | None) -> bytes:
        end = stop and max(stop, start + min(start - self._streak_from, _MOST_AHEAD))
        data = self._store.read(self.name, start, end)
        if (data or not start) and (end is None or start + len(data) < end):
            self._size = start + len(data)
        self._held, self._held_from = data, start
        return data[: stop and stop - start]

    def _whole_size(self) -> int:
        if self._size is None:
            if (entry := self._store.entry(self.name)) is None:
                raise FileNotFoundError(errno.ENOENT, "No such object", self.name)
            self._size = entry.size
        return self._size


class ObjectWriter(io.BufferedIOBase):
    """The object appears, whole, when this is closed; but never after a failure."""

    def __init__(self, store: Store, path: str) -> None:
        self._store, self.name = store, path
        self._held = bytearray()
        self._upload: Upload | None = None
        self._failure: BaseException | None = None

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self._failure is not None:  # A compressor goes on to write its trailer.
            raise self._failure
        view = rest = memoryview(data).cast("B")
        try:
            while len(rest) > (room := PART - len(self._held)):
                self._held += rest[:room]
                rest = rest[room:]
                self._upload = self._upload or self._store.start_upload(self.name)
                self._upload.add(bytes(self._held))
                self._held.clear()
            self._held += rest
        except BaseException as error:
            self._failure = error
            self._abandon()
            raise
        return len(view)

    def close(self) -> None:
        if self.closed:
            return
        try:
            if self._upload is None:
                self._store.write(self.name, bytes(self._held))
            else:
                self._upload.finish(bytes(self._held))
                self._upload = None
        finally:
            self._abandon()

    def _abandon(self) -> None:
        super().close()
        upload, self._upload = self._upload, None
        if upload is not None:
            upload.cancel()

    def __exit__(self, *raised: Any) -> None:
        if raised[0] is None:
            self.close()
        else:
            self._abandon()

    def __del__(self) -> None:
        """Being forgotten publishes nothing."""
