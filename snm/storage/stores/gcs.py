"""Google Cloud Storage, through its own library."""

import base64
import contextlib
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import google.auth.exceptions as auth_faults
import google_crc32c
import requests
import urllib3
from google.api_core import exceptions as faults
from google.cloud import storage
from google.cloud.storage.exceptions import DataCorruption, InvalidResponse

from snm.storage.stores.store import (
    NO_ANSWER,
    Access,
    FileInfo,
    Page,
    Place,
    Store,
    Upload,
    UploadGone,
)

_ONCE = {"retry": None, "timeout": (10, 60)}
"""`Store` does the retrying."""
_BINARY = "application/octet-stream"
_UNFINISHED = 308
_GRAIN = 256 << 10
"""Every part but the last is a multiple of this, so that is where a retry starts."""
_NETWORK = (
    ConnectionError,
    DataCorruption,
    auth_faults.TransportError,
    faults.RetryError,
    requests.ConnectionError,
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    urllib3.exceptions.HTTPError,
)


class Gcs(Store):
    batch_size = 100
    keys_hint = "the credentials (GOOGLE_APPLICATION_CREDENTIALS, or gcloud's default ones)"
    endpoint_hint = "that STORAGE_EMULATOR_HOST is not set by mistake"

    def __init__(self, access: Access) -> None:
        # Or the library asks about each bucket in the background, only to label its traces.
        os.environ.setdefault("DISABLE_GCS_PYTHON_CLIENT_OTEL_BUCKET_METADATA", "true")
        client = None
        if not os.environ.get("STORAGE_EMULATOR_HOST"):
            with contextlib.suppress(auth_faults.DefaultCredentialsError):  # It may be public.
                client = access.gcs_client() or storage.Client(project=None)
        self._client = client or storage.Client.create_anonymous_client()

    def start_upload(self, path: str) -> Upload:
        place = Place.of(path)

        def start() -> str:
            return self._blob(place).create_resumable_upload_session(_BINARY, **_ONCE)

        url = self.request(place, start, "bucket")
        return _Resumable(self, self._blob(place), place, url)

    def copy(self, source: str, path: str) -> bool:
        """A copy to another location or storage class takes several requests."""
        place, token = Place.of(path), None

        def send(token: str | None) -> str | None:
            return self._blob(place).rewrite(self._blob(Place.of(source)), token, **_ONCE)[0]

        try:
            while token := self.request(place, partial(send, token)):
                pass
        except FileNotFoundError:  # Reading and writing will tell which end is missing.
            return False
        return True

    def compose(self, path: str, sources: Sequence[str]) -> int:
        """Write the concatenation of up to 32 objects of the same bucket. Returns its size."""
        place = Place.of(path)

        def send() -> int:
            blob = self._blob(place)
            blob.content_type = _BINARY
            blob.compose([self._blob(Place.of(source)) for source in sources], **_ONCE)
            return blob.size

        return self.request(place, send)

    def _status(self, error: Exception) -> int | None:
        if isinstance(error, _NETWORK):
            return NO_ANSWER
        if isinstance(error, faults.GoogleAPICallError):
            return error.code
        if isinstance(error, InvalidResponse):
            return error.response.status_code
        if isinstance(error, auth_faults.GoogleAuthError):
            return 401
        return 400 if isinstance(error, requests.RequestException) else None

    def _blob(self, place: Place) -> Any:
        try:
            return self._client.bucket(place.bucket).blob(place.key)
        except ValueError as error:
            raise faults.BadRequest(str(error)) from None

    def _entry(self, place: Place) -> FileInfo:
        blob = self._blob(place)
        blob.reload(**_ONCE)
        return FileInfo(str(place), blob.size, blob.updated.timestamp())

    def _page(self, prefix: Place, is_shallow: bool, token: Any) -> Page:
        listing = self._client.list_blobs(
            self._blob(prefix).bucket,
            prefix=prefix.key,
            delimiter="/" if is_shallow else None,
            page_token=token,
            fields="items(name,size,updated),prefixes,nextPageToken",
            **_ONCE,
        )
        page = next(listing.pages)
        return Page(
            [
                FileInfo(prefix.beside(blob.name), blob.size, blob.updated.timestamp())
                for blob in page
            ],
            list(map(prefix.beside, page.prefixes)),
            listing.next_page_token or None,
        )

    def _read(self, place: Place, start: int, stop: int | None) -> bytes:
        # Raw, since an object that the server unpacks on its way has no ranges.
        extent = {"start": start, "end": stop and stop - 1} if start or stop else {}
        return self._blob(place).download_as_bytes(
            **extent, raw_download=True, single_shot_download=True, checksum=None, **_ONCE
        )

    def _write(self, place: Place, data: bytes) -> object:
        return self._blob(place).upload_from_string(data, _BINARY, **_ONCE)

    def _delete(self, places: list[Place]) -> None:
        def send() -> None:
            with self._client.batch() if len(places) > 1 else contextlib.nullcontext():
                for place in places:
                    self._blob(place).delete(**_ONCE)

        try:
            self.request(places[0], send)
        except FileNotFoundError:  # A batch reports one failure, which may hide worse ones.
            for place in places if len(places) > 1 else ():
                self._delete([place])


class _Resumable:
    """An upload that only a request with its total size can commit, and only `finish` sends one.

    The library's own writer commits whatever it holds when it is collected as garbage.
    """

    def __init__(self, store: Store, blob: Any, place: Place, url: str) -> None:
        self._store, self._blob, self._place, self._url = store, blob, place, url
        self._http = blob.client._http  # noqa: SLF001
        self._size, self._checksum = 0, google_crc32c.Checksum()
        self._stored: int | None = 0
        """The bytes that the server has, or None if a request has failed since it last said."""

    def add(self, part: bytes) -> None:
        self._send(part, is_last=False)

    def finish(self, last_part: bytes) -> None:
        try:
            self._send(last_part, is_last=True)
        except UploadGone:  # As it may be if an earlier try succeeded, and its answer was lost.
            with contextlib.suppress(FileNotFoundError):
                self._store.request(self._place, lambda: self._blob.reload(**_ONCE))
            if (self._blob.size, self._blob.crc32c) != (self._size, self._crc32c):
                raise

    @property
    def _crc32c(self) -> str:
        return base64.b64encode(self._checksum.digest()).decode()

    def cancel(self) -> None:
        """An upload that this does not reach expires within a week."""
        with contextlib.suppress(Exception):
            self._http.delete(self._url, timeout=_ONCE["timeout"])

    def _send(self, part: bytes, is_last: bool) -> None:
        first, self._size = self._size, self._size + len(part)
        self._checksum.update(part)
        total = self._size if is_last else "*"
        check = {"X-Goog-Hash": f"crc32c={self._crc32c}"} if is_last else {}

        def send() -> None:
            if self._stored is None and self._put("*/*", b"", {}):
                return
            while self._stored is not None and first <= (start := self._stored) < self._size:
                if self._put(f"{start}-{self._size - 1}/{total}", part[start - first :], check):
                    return
                if self._stored == start:
                    break
            if is_last and self._stored == self._size and self._put(f"*/{total}", b"", check):
                return
            if is_last or self._stored != self._size:
                self._stored = None
                raise ConnectionError("the server did not keep what it was sent")

        self._store.request(self._place, send, "upload")

    def _put(self, span: str, data: bytes, headers: dict[str, str]) -> bool:
        """Whether the object is now complete."""
        self._stored, headers = None, headers | {"Content-Range": f"bytes {span}"}
        answer = self._http.put(self._url, data=data, headers=headers, timeout=_ONCE["timeout"])
        if answer.status_code == _UNFINISHED:
            stored = int(answer.headers.get("Range", "bytes=0--1").split("-", 1)[1]) + 1
            self._stored = stored if stored == self._size else stored - stored % _GRAIN
            return False
        if answer.status_code not in (200, 201):
            error = faults.from_http_response(answer)
            error.message = error.message.replace(self._url, "upload")  # The address is a key.
            raise error
        return True
