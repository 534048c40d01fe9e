"""Object stores: s3:// and gs://. Their libraries are imported when such a path is first used."""

import os
import re
import threading

from snm.errors import SnmError
from snm.storage.stores.store import Access, Store

_SCHEME = re.compile(r"([a-zA-Z][-a-zA-Z0-9+.]*)://")
_EXTRAS = {"s3": "aws", "gs": "gcp"}

_access = Access()
_stores: dict[tuple[str, int], Store] = {}
"""By scheme and process, since a forked one cannot share connections."""
_connecting = threading.Lock()


def is_remote(path: str | os.PathLike[str]) -> bool:
    return _SCHEME.match(os.fspath(path)) is not None


def use(access: Access) -> None:
    global _access
    with _connecting:
        _access = access
        _stores.clear()


def store_of(path: str) -> Store:
    """One client for all threads."""
    scheme = path.partition("://")[0]
    if scheme not in _EXTRAS:
        raise SnmError(
            f"{path}: snm has no {scheme}:// storage. Use s3:// or gs://, or mount it as a folder; "
            "on a cluster, mount it on every worker and pass --shared-disk."
        )
    with _connecting:
        if (key := (scheme, os.getpid())) not in _stores:
            try:
                _stores[key] = _connect(scheme)
            except ImportError as error:
                raise SnmError(
                    f"{path} needs {error.name}. In snm's folder, run "
                    f"`pip install '.[{_EXTRAS[scheme]}]'`."
                ) from None
        return _stores[key]


def _connect(scheme: str) -> Store:
    if scheme == "s3":
        from snm.storage.stores.s3 import S3

        return S3(_access)
    from snm.storage.stores.gcs import Gcs

    return Gcs(_access)
