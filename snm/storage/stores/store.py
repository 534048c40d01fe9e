"""What snm asks of an object store, and what it does when a request fails."""

import errno
import itertools
import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, TypeVar

from snm.errors import SnmError

_Result = TypeVar("_Result")

NO_ANSWER = 0
"""In place of an HTTP status."""
NOT_IMPLEMENTED = 501
_TRANSIENT = {NO_ANSWER, 408, 429, *range(500, 600)} - {NOT_IMPLEMENTED}
_PATIENCE = 30.0
"""Seconds of pauses, which double, before a transient fault counts as lasting."""
_FIRST_PAUSE = 0.1

Subject: TypeAlias = Literal["object", "bucket", "upload"]
"""What is missing if a request gets the status 404."""


class UploadGone(SnmError):
    """The store no longer knows an upload that was under way."""


class Upload(Protocol):
    """A large object on its way. Nothing but `finish` can make it appear."""

    def add(self, part: bytes) -> None: ...

    def finish(self, last_part: bytes) -> None: ...

    def cancel(self) -> None:
        """One try, which raises nothing."""


class Access:
    """Endpoints and keys. By default, what each store's library finds in the environment."""

    def s3_arguments(self) -> dict[str, Any]:
        return {}

    def gcs_client(self) -> Any | None:
        return None


class Place(NamedTuple):
    scheme: str
    bucket: str
    key: str

    @classmethod
    def of(cls, path: str) -> "Place":
        scheme, _, rest = path.partition("://")
        bucket, _, key = rest.partition("/")
        if not bucket or set(bucket) & set("*?["):
            raise SnmError(f"{path} names no bucket. Write it as {scheme}://BUCKET/PATH.")
        return cls(scheme, bucket, key)

    def beside(self, key: str) -> str:
        """The path of another key in the same bucket."""
        return str(self._replace(key=key))

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket}/{self.key}"


class FileInfo(NamedTuple):
    path: str
    size: int
    modified: float


class Page(NamedTuple):
    """Of a listing."""

    entries: list[FileInfo]
    folders: list[str]
    """In a shallow listing, the paths with more below them. Each ends in `/`."""
    token: Any
    """What asks for the next page, or None after the last."""


class Store:
    """A missing object is a `FileNotFoundError`, and any other failure an `SnmError`."""

    batch_size: int
    """The most objects that one request deletes."""
    keys_hint: str
    endpoint_hint: str

    def entry(self, path: str) -> FileInfo | None:
        place = Place.of(path)
        try:
            return self.request(place, lambda: self._entry(place)) if place.key else None
        except FileNotFoundError:
            return None

    def entries(self, prefix: str) -> list[FileInfo]:
        """All objects whose paths start so, in order."""
        return self.listing(prefix, is_shallow=False).entries

    def listing(self, prefix: str, is_shallow: bool) -> Page:
        """All pages as one. Consoles make an empty object for each folder, which is left out."""
        place, pages = Place.of(prefix), list[Page]()
        while not pages or pages[-1].token is not None:
            token = pages[-1].token if pages else None
            pages.append(
                self.request(place, partial(self._page, place, is_shallow, token), "bucket")
            )
        entries = (entry for page in pages for entry in page.entries)
        folders = {folder for page in pages for folder in page.folders}
        return Page(sorted(e for e in entries if not e.path.endswith("/")), sorted(folders), None)

    def read(self, path: str, start: int, stop: int | None) -> bytes:
        """One request for just these bytes, or for as many as there are."""
        place = Place.of(path)
        try:
            return self.request(place, lambda: self._read(place, start, stop))
        except EOFError:
            return b""

    def write(self, path: str, data: bytes) -> None:
        place = Place.of(path)
        self.request(place, lambda: self._write(place, data), "bucket")

    def copy(self, source: str, path: str) -> bool:
        """Copy an object on the server. Returns False if it must be read and written instead."""
        raise NotImplementedError

    def start_upload(self, path: str) -> Upload:
        raise NotImplementedError

    def cancel_uploads(self, prefix: str, is_ours: Callable[[str], bool]) -> None:
        """Those that killed runs left, where the store would keep their parts for ever."""

    def delete(self, paths: Iterable[str]) -> None:
        """Those that exist."""
        by_bucket = defaultdict(list)
        for place in map(Place.of, paths):
            by_bucket[place.bucket].append(place)
        for places in by_bucket.values():
            for start in range(0, len(places), self.batch_size):
                self._delete(places[start : start + self.batch_size])

    def request(self, place: Place, send: Callable[[], _Result], of: Subject = "object") -> _Result:
        """Send it again after each transient fault, for as long as that is worth it."""
        for pause in (_FIRST_PAUSE * 2**number for number in itertools.count()):
            try:
                return send()
            except Exception as error:
                if self._status(error) not in _TRANSIENT or 2 * pause > _PATIENCE:
                    raise self._restated(error, place, of) from None
            time.sleep(pause * random.uniform(0.5, 1.5))
        raise AssertionError

    def _restated(self, error: Exception, place: Place, of: Subject) -> Exception:
        status, cause = self._status(error), " ".join(str(error).split())[:300].rstrip(".")
        if status is None:
            return error
        if status == 416:
            return EOFError()
        if status in (404, 410, 499) and of == "upload":
            return UploadGone(
                f"{place} was not written: its upload was cancelled, by another run that wrote "
                "the same file or by a lifecycle rule of the bucket. Check which, and rerun."
            )
        if status == 404 and of == "object":
            return FileNotFoundError(errno.ENOENT, "No such object", str(place))
        if status == 404:
            return SnmError(f"{place}: there is no bucket {place.bucket}. Check its name.")
        if status in (401, 403):
            return SnmError(
                f"{place}: access is denied ({cause}). Check {self.keys_hint}, and that the "
                "account may list the bucket and read it, and write and delete where output goes."
            )
        if status in _TRANSIENT:
            return SnmError(
                f"{place} cannot be reached, after several tries ({cause}). "
                f"Check the network and {self.endpoint_hint}, and rerun."
            )
        return SnmError(
            f"{place}: the store refuses the request ({cause}). "
            f"Check the path, {self.keys_hint}, and {self.endpoint_hint}."
        )

    def _status(self, error: Exception) -> int | None:
        """The HTTP status that it amounts to, if it is the store's."""
        raise NotImplementedError

    def _entry(self, place: Place) -> FileInfo:
        raise NotImplementedError

    def _page(self, prefix: Place, is_shallow: bool, token: Any) -> Page:
        raise NotImplementedError

    def _read(self, place: Place, start: int, stop: int | None) -> bytes:
        raise NotImplementedError

    def _write(self, place: Place, data: bytes) -> object:
        raise NotImplementedError

    def _delete(self, places: list[Place]) -> None:
        raise NotImplementedError
