"""Join finished files into one, so that no single task moves all of the data.

In:  parts, in or below a scratch folder that the caller deletes afterwards.
Out: their concatenation, which replaces the old file in one step.

`start_join` plans pieces, tasks place them in any order, and `Join.finish` commits them. Each of
the three may be repeated.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from isal import isal_zlib

from snm.errors import SnmError, from_os_error
from snm.storage import STORAGE
from snm.storage.folders import Folder, StoredFile
from snm.storage.output import (
    flush_to_disk,
    is_written_in_place,
    publish_draft,
    replace_whole,
    share_draft,
)
from snm.storage.spans import Span, cut_evenly, cut_for_copying, grouped, size_of
from snm.storage.stores import is_remote, store_of
from snm.storage.stores.store import Place, UploadGone

if TYPE_CHECKING:
    from snm.storage.stores.gcs import Gcs
    from snm.storage.stores.s3 import S3, Multipart, Ticket

_PIECES_PER_WORKER = 3
_LEAST_PIECE = 16 << 20
"""A smaller piece would take less time to place than to schedule."""
_BLOCK = 8 << 20
_GRAIN = 1 << 20
"""On a disk, pieces meet at multiples of this, so that two NFS clients never share a page."""
_LEAST_PART, _MOST_PART, _MOST_PARTS = 5 << 20, 5 << 30, 10_000
"""These are S3's limits on a multipart upload."""
_USUAL_COPY, _LARGE_COPY = 32 << 20, 512 << 20
"""One request copies the first, which fits in memory if the server cannot copy. In a huge file
it copies up to the second, which still ends well before the request times out."""
_REQUEST = 1 << 20
"""A request to a store takes about as long as moving this many bytes."""
_MOST_SOURCES = 32
"""This is GCS's limit on one call of compose."""


@dataclass(frozen=True)
class Piece:
    """This is one task's share of a join."""

    size: int

    def place(self) -> Any:
        """Do the work, and return a receipt for `Join.finish`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Join:
    path: str
    pieces: list[Piece]

    def finish(self, receipts: Sequence[Any]) -> None:
        """Make the file appear whole. The receipts are in the order of the pieces."""
        if len(receipts) != len(self.pieces):
            raise SnmError(
                f"{self.path} was not written: {len(receipts):,} of its {len(self.pieces):,} "
                "pieces were reported. Rerun the command."
            )
        self._commit(receipts)

    def _commit(self, receipts: Sequence[Any]) -> None:
        raise NotImplementedError


def start_join(path: str, parts: Sequence[StoredFile], scratch: Folder, workers: int) -> Join:
    """Plan the join. If it has no pieces, `finish` itself streams the parts into the file."""
    parts = [part for part in parts if part.size]
    most, join = _PIECES_PER_WORKER * workers, None
    if parts and (scheme := _scheme(path)) == _scheme(scratch.path):
        start = {"": _start_on_disk, "s3": _start_on_s3, "gs": _start_on_gcs}.get(scheme)
        join = start(path, parts, scratch, most) if start else None
    return join or _StreamedJoin(path, [], parts)


def copy_file(file: StoredFile, folder: Folder, name: str) -> StoredFile:
    """Copy a file to a unique name in the folder. Within one store, the server does it."""
    if is_remote(file.path) and _scheme(file.path) == _scheme(folder.path):
        store, copy = store_of(file.path), StoredFile(folder.unique(name), file.size, file.crc32)
        if _scheme(file.path) == "s3" and file.size > _LARGE_COPY:
            join = _start_on_s3(copy.path, [file], folder, 1)
            join.finish([piece.place() for piece in join.pieces])
            return copy
        if store.copy(file.path, copy.path) and (entry := store.entry(copy.path)):
            file.check_size(entry.size)
            return copy
    return folder.write_stream(name, _blocks(file))


def _scheme(path: str) -> str:
    return Place.of(path).scheme if is_remote(path) else ""


def _check_object(file: StoredFile) -> None:
    if (entry := store_of(file.path).entry(file.path)) is None:
        raise file.missing()
    file.check_size(entry.size)


@contextlib.contextmanager
def _reading(file: StoredFile) -> Iterator[Any]:
    try:
        with STORAGE.open(file.path) as source:
            yield source
    except FileNotFoundError:
        raise file.missing() from None


def _blocks(file: StoredFile) -> Iterator[bytes]:
    """Yield a file's bytes, and fail at the end if they are not the ones that were written."""
    size = checksum = 0
    try:
        with _reading(file) as source:
            while block := source.read(_BLOCK):
                size, checksum = size + len(block), isal_zlib.crc32(block, checksum)
                yield block
    except OSError as error:
        raise from_os_error(error, file.path) from None
    file.check_size(size)
    if checksum != file.crc32:
        raise file.damaged("its checksum is wrong")


@dataclass(frozen=True)
class _StreamedJoin(Join):
    parts: list[StoredFile]

    def _commit(self, receipts: Sequence[Any]) -> None:
        with replace_whole(self.path) as output:
            for block in itertools.chain.from_iterable(map(_blocks, self.parts)):
                output.write(block)


def _start_on_disk(path: str, parts: list[StoredFile], scratch: Folder, most: int) -> Join | None:
    total, draft = sum(part.size for part in parts), scratch.unique("joined")
    if is_written_in_place(path) or not share_draft(path, draft, total):
        return None
    step = -(-max(total, most * _LEAST_PIECE) // (most * _GRAIN)) * _GRAIN
    stretches = enumerate(cut_evenly(parts, step))
    return _DiskJoin(
        path, [_DiskPiece(size_of(s), draft, n * step, s) for n, s in stretches], draft
    )


@dataclass(frozen=True)
class _DiskJoin(Join):
    draft: str

    def _commit(self, receipts: Sequence[Any]) -> None:
        publish_draft(self.draft, self.path)


@dataclass(frozen=True)
class _DiskPiece(Piece):
    """It writes its spans into the draft that all pieces share."""

    draft: str
    offset: int
    spans: list[Span]

    def place(self) -> None:
        try:
            if os.stat(self.draft).st_nlink > 1 and not os.access(self.draft, os.W_OK):
                return  # The draft has already become the output, whose mode is read-only.
            with open(self.draft, "r+b", buffering=0) as draft:
                draft.seek(self.offset)
                for span in self.spans:
                    _append(span, draft.fileno())
                flush_to_disk([self.draft])
        except OSError as error:
            raise from_os_error(error, error.filename or self.draft) from None


def _append(span: Span, output: int) -> None:
    """Copy within the kernel or the file server, and through memory where they cannot."""
    start, stop = span.start, span.start + span.size
    with _reading(span.file) as file:
        source = file.fileno()
        span.file.check_size(os.fstat(source).st_size)
        with contextlib.suppress(AttributeError, OSError):
            while start < stop and (
                done := os.copy_file_range(source, output, stop - start, start)
            ):
                start += done
        while start < stop and (block := os.pread(source, min(stop - start, _BLOCK), start)):
            start += os.write(output, block)
    if start < stop:
        raise span.file.damaged("it shrank while it was being read")


def _start_on_s3(path: str, parts: list[StoredFile], scratch: Folder, most: int) -> Join:
    total = sum(part.size for part in parts)
    usual = min(max(_USUAL_COPY, 2 * total // _MOST_PARTS), _LARGE_COPY)
    stretches = list(cut_for_copying(parts, _LEAST_PART, usual))
    bundles = [[stretch] for stretch in stretches]
    if len(bundles) > _MOST_PARTS:
        bundles = grouped(stretches, _MOST_PARTS, size_of)
    numbered = [_S3Part(number, bundle) for number, bundle in enumerate(bundles, 1)]
    if any(size_of(part.spans) > _MOST_PART for part in numbered):
        raise SnmError(
            f"{path} would have {total:,} bytes, which is too many for one object. "
            "Compress it with a name that ends in .gz, or prune the model."
        )
    count = min(most, sum(part.cost() for part in numbered) // _LEAST_PIECE or 1)
    ticket = _s3(path).start_upload(path).ticket
    pieces: list[Piece] = [
        _S3Piece(sum(size_of(part.spans) for part in group), ticket, scratch, group)
        for group in grouped(numbered, count, _S3Part.cost)
    ]
    return _S3Join(path, pieces, ticket)


def _s3(path: str) -> "S3":
    return cast("S3", store_of(path))


@dataclass(frozen=True)
class _S3Part:
    """This is one part of an upload. It has several stretches only where parts would run out."""

    number: int
    stretches: list[list[Span]]

    @property
    def spans(self) -> list[Span]:
        return [span for stretch in self.stretches for span in stretch]

    def cost(self) -> int:
        return sum(span.size + _REQUEST for span in self.spans)

    def send(self, upload: "Multipart", scratch: Folder) -> str:
        """Returns the part's tag. Only what the server cannot copy passes through this task."""
        spans, tag = self.spans, None
        if len(spans) == 1 and spans[0].file.size > _LEAST_PART:  # S3 copies no range of less.
            file, start, size = spans[0]
            if start + size == file.size:  # Some servers accept a range that passes the end.
                _check_object(file)
            tag = upload.copy(self.number, file.path, start, size)
        elif len(self.stretches) > 1 and _s3(scratch.path).copies_parts:
            between = _s3(scratch.path).start_upload(path := scratch.unique("joined"))
            inner = [_S3Part(n, [stretch]) for n, stretch in enumerate(self.stretches, 1)]
            between.complete([part.send(between, scratch) for part in inner])
            tag = upload.copy(self.number, path, 0, size_of(spans))
        return tag or upload.put(self.number, b"".join(map(_download, spans)))


def _download(span: Span) -> bytes:
    if span.size == span.file.size:
        return span.file.read()
    with _reading(span.file) as source:
        source.seek(span.start)
        data = source.read(span.size)
    if len(data) < span.size:
        raise span.file.damaged(f"it has fewer than {span.file.size:,} bytes")
    return data


@dataclass(frozen=True)
class _S3Piece(Piece):
    ticket: "Ticket"
    scratch: Folder
    parts: list[_S3Part]

    def place(self) -> list[str] | None:
        """Returns the tags of its parts, or None if the join has already been finished."""
        upload = _s3(self.scratch.path).resume_upload(self.ticket)
        try:
            return [part.send(upload, self.scratch) for part in self.parts]
        except UploadGone:
            if upload.is_there():
                return None
            raise


@dataclass(frozen=True)
class _S3Join(Join):
    ticket: "Ticket"

    def _commit(self, receipts: Sequence[Any]) -> None:
        if None not in receipts:
            tags = [tag for receipt in receipts for tag in receipt]
            _s3(self.path).resume_upload(self.ticket).complete(tags)


def _start_on_gcs(path: str, parts: list[StoredFile], scratch: Folder, most: int) -> Join | None:
    """Composing moves no bytes, so the work is counted in calls. `finish` makes 33 at most."""
    if Place.of(path).bucket != Place.of(scratch.path).bucket:
        return None
    count = min(most, -(-len(parts) // _MOST_SOURCES), _MOST_SOURCES**2)
    pieces: list[Piece] = [
        _GcsPiece(sum(part.size for part in group), scratch, group)
        for group in grouped(parts, count, lambda _: 1)
    ]
    return _GcsJoin(path, pieces, scratch)


@dataclass(frozen=True)
class _GcsPiece(Piece):
    scratch: Folder
    parts: list[StoredFile]

    def place(self) -> str:
        """Returns the path of an object that holds its parts."""
        path = self.scratch.unique("joined")
        with contextlib.suppress(FileNotFoundError):
            if _compose(path, [part.path for part in self.parts], self.scratch) == self.size:
                return path
        for part in self.parts:
            _check_object(part)
        raise _lost(self.scratch)


@dataclass(frozen=True)
class _GcsJoin(Join):
    scratch: Folder

    def _commit(self, receipts: Sequence[Any]) -> None:
        try:
            _compose(self.path, receipts, self.scratch)
        except FileNotFoundError:
            raise _lost(self.scratch) from None


def _compose(path: str, sources: Sequence[str], scratch: Folder) -> int:
    """Compose any number of objects, by way of others in scratch. Returns the size."""
    store = cast("Gcs", store_of(path))
    while len(sources) > _MOST_SOURCES:
        runs = [sources[at : at + _MOST_SOURCES] for at in range(0, len(sources), _MOST_SOURCES)]
        sources = [scratch.unique("joined") for _ in runs]
        for between, run in zip(sources, runs, strict=True):
            store.compose(between, run)
    return store.compose(path, sources)


def _lost(scratch: Folder) -> SnmError:
    return SnmError(
        f"{scratch.path} has lost a temporary file: another run, or a lifecycle rule of the "
        "bucket, deleted it. Check which, and rerun."
    )
