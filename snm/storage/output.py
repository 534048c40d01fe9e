"""Write output files, which are replaced whole or not at all."""

import contextlib
import errno
import io
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, cast

from isal import igzip

from snm.errors import SnmError, from_os_error
from snm.storage import STORAGE, folders_between
from snm.storage.drafts import new_draft
from snm.storage.stores import is_remote

STANDARD_OUTPUT = "-"
_MOST_LINKS = 40


def descriptor_of(path: str) -> int | None:
    """Returns the descriptor that a name such as `-`, /dev/stdout or /dev/fd/3 stands for."""
    if path == STANDARD_OUTPUT:
        return 1
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(os.path.abspath(path))
        path = os.path.join(os.path.realpath(folder), name)
        if match := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()})/fd/([1-9][0-9]*)", path):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def is_standard_output(*paths: str | os.PathLike[str] | None) -> bool:
    """Returns whether any path is standard output. A report then goes to standard error."""
    return any(path and descriptor_of(os.fspath(path)) == 1 for path in paths)


def is_written_in_place(path: str) -> bool:
    """Returns whether the path is a pipe, a device, or a file that the shell has opened."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or descriptor_of(path) is not None


def check_writable(path: str) -> None:
    """Check an output path before the work, so that a mistyped one does not cost an hour."""
    if "://" in path:
        raise SnmError(f"{path} is not on this machine. This command writes a local file.")
    if is_written_in_place(path):
        return
    if os.path.isdir(os.path.realpath(path)):
        raise SnmError(f"{path} is a folder. Name the file to write.")
    folder = os.path.dirname(os.path.realpath(path))
    while not os.path.lexists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK | os.X_OK):
        raise SnmError(
            f"{path} cannot be written in {folder}. Choose a folder that can be written."
        )


def user_cache() -> str:
    """Returns the folder for cached files that cannot be kept beside their source."""
    return os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snm")


@contextlib.contextmanager
def replace_whole(path: str, follow_link: bool = True) -> Iterator[BinaryIO]:
    """The new content is on the disk before the old goes. Of two writers, the last to end wins."""
    try:
        if is_remote(path):  # Every object appears whole.
            with STORAGE.create(path) as file:
                yield file
            return
        if follow_link and is_written_in_place(path):
            with _open_in_place(path) as file:
                yield file
                file.flush()
            return
        with (
            _replacing(path, follow_link) as draft,
            io.BufferedWriter(_WrittenBehind(draft, "w")) as file,
        ):
            yield file
    except OSError as error:
        raise from_os_error(error, path) from None


def share_draft(path: str, draft: str, size: int) -> bool:
    """Create a draft of this size elsewhere on the path's file system, for many hosts to fill.

    It starts beside the path, to get that folder's group and default permissions. Returns False
    if no hard link can lead from one place to the other.
    """
    try:
        target = os.path.realpath(path)
        for folder in map(os.path.dirname, (target, draft)):
            os.makedirs(folder, exist_ok=True)
        with new_draft(target) as beside:
            try:
                os.link(beside, draft)
            except OSError:
                return False
        os.truncate(draft, size)
    except OSError as error:
        raise from_os_error(error, path) from None
    return True


def publish_draft(draft: str, path: str) -> None:
    """Replace the path with a shared draft. The draft stays, so that this can be repeated."""
    try:
        with _replacing(path, True, draft):
            pass
    except FileNotFoundError:
        raise _draft_deleted(path) from None
    except OSError as error:
        raise from_os_error(error, path) from None


@contextlib.contextmanager
def _replacing(path: str, follow_link: bool, content: str | None = None) -> Iterator[str]:
    """Yield a draft, and afterwards put it in the path's place."""
    target = os.path.realpath(path) if follow_link else os.path.abspath(path)
    folder = os.path.dirname(target)
    os.makedirs(folder, exist_ok=True)
    with new_draft(target, content) as draft:
        yield draft
        try:
            flush_to_disk([draft])
            with contextlib.suppress(OSError):  # A private file stays private.
                shutil.copymode(target, draft)
            os.replace(draft, target)
        except FileNotFoundError:
            raise _draft_deleted(path) from None
        flush_to_disk([folder])


def _draft_deleted(path: str) -> SnmError:
    return SnmError(
        f"{path} was not written: another run, or another program, deleted its draft. "
        "Wait for that to end, and rerun."
    )


class _WrittenBehind(io.FileIO):
    """It flushes a large file while it is being written, so that it does not fill memory."""

    _STRETCH = 32 << 20
    _unsent = 0

    def write(self, data: Any) -> int:
        written = super().write(data)
        self._unsent += written
        if self._unsent >= self._STRETCH:
            self._unsent = 0
            start_flush(self.name)
        return written


def start_flush(path: str) -> None:
    """Start writing a file to disk, without waiting. Pages already written leave memory."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush_to_disk(paths: Iterable[str]) -> None:
    """Flush the content of files, and the names in folders, to the disk."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:  # Not every file system can, and a folder may be write-only.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES):
                raise


def _open_in_place(path: str) -> contextlib.AbstractContextManager[BinaryIO]:
    """Opening /dev/stdout by its name would empty a file that the shell appends to."""
    descriptor = descriptor_of(path)
    if descriptor == 1 and hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        return contextlib.nullcontext(sys.stdout.buffer)
    return open(os.dup(descriptor) if descriptor else path, "wb")


@contextlib.contextmanager
def compressed_for(path: str, file: BinaryIO) -> Iterator[BinaryIO]:
    """Compress with gzip if the name ends in .gz. The bytes depend on the content alone."""
    if not path.endswith(".gz"):
        yield file
        return
    with igzip.IGzipFile("", "wb", 2, file, mtime=0) as packed:
        even = _EvenWrites(packed)
        yield cast(BinaryIO, even)
        even.finish()


class _EvenWrites(io.RawIOBase):
    """It writes in blocks of one size, since the compressor's output depends on its calls."""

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


def flush_below(folder: str, files: Sequence[str]) -> None:
    """Flush files and their folders to survive a power cut. A closed object already does."""
    if not is_remote(folder):
        flush_to_disk([*files, *folders_between(folder, files), folder])
