"""Reach files and folders, on this machine or in an object store.

A path alone says which: one that starts with s3:// or gs:// is an object's.
"""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable
from typing import BinaryIO

from snm.errors import SnmError
from snm.storage.stores import is_remote, store_of
from snm.storage.stores.objects import ObjectReader, ObjectWriter
from snm.storage.stores.store import FileInfo, Store
from snm.storage.traffic import fetch_all, metered, note_requests

_PAGE = 1000
"""One request lists or deletes this many objects."""


class Storage:
    """Every single file is reached through `STORAGE`, the one instance."""

    def open(self, path: str) -> BinaryIO:
        return metered(ObjectReader(store_of(path), path) if is_remote(path) else open(path, "rb"))

    def create(self, path: str) -> BinaryIO:
        if is_remote(path):
            return metered(ObjectWriter(store_of(path), path))
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        return metered(open(path, "wb"))

    def exists(self, path: str) -> bool:
        note_requests()
        return store_of(path).entry(path) is not None if is_remote(path) else os.path.exists(path)


STORAGE = Storage()


def is_file(path: str | os.PathLike[str]) -> bool:
    """Returns whether the path names something other than a folder: a file, object or pipe."""
    return STORAGE.exists(os.fspath(path)) and not os.path.isdir(path)


def resolve(path: str | os.PathLike[str]) -> str:
    """Returns a path that means the same from any working directory."""
    path = os.fspath(path)
    if not path:
        raise SnmError("A path is empty. Check for an unset shell variable.")
    return path.rstrip("/") if is_remote(path) else os.path.abspath(os.path.expanduser(path))


def real(path: str) -> str:
    """Returns the path with its links followed."""
    return os.path.realpath(path) if not is_remote(path) else path


def list_files(folder: str) -> list[FileInfo]:
    """List every file below a folder, if it exists."""
    found = store_of(folder).entries(f"{folder}/") if is_remote(folder) else []
    for parent, _, names in () if is_remote(folder) else os.walk(folder):
        for path in (os.path.join(parent, name) for name in names):
            with contextlib.suppress(OSError):
                found.append(FileInfo(path, os.path.getsize(path), 0.0))
    note_requests(1 + len(found) // _PAGE)
    return found


def delete_files(files: Iterable[str]) -> None:
    remote: dict[Store, list[str]] = {}
    for path in files:
        if not is_remote(path):
            with contextlib.suppress(FileNotFoundError):
                os.remove(path)
        else:
            remote.setdefault(store_of(path), []).append(path)
    for store, objects in remote.items():
        batches = [objects[start : start + _PAGE] for start in range(0, len(objects), _PAGE)]
        fetch_all(objects[0], store.delete, batches)
        note_requests(len(batches))


def delete_folder(folder: str) -> None:
    if not is_remote(folder):
        shutil.rmtree(folder, ignore_errors=True)
    else:
        delete_files(file.path for file in list_files(folder))


def cancel_uploads(prefix: str, is_ours: Callable[[str], bool]) -> None:
    """Cancel unfinished uploads to a store, which killed tasks leave and no listing shows."""
    if is_remote(prefix):
        store_of(prefix).cancel_uploads(prefix, is_ours)


def delete_below(folder: str, files: Iterable[str]) -> None:
    """Delete these files, and the folders below this one that they leave empty."""
    files = list(files)
    delete_files(files)
    for parent in sorted(folders_between(folder, files), reverse=True):
        delete_if_empty(parent)


def delete_if_empty(folder: str) -> None:
    if not is_remote(folder):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


def folders_between(folder: str, files: Iterable[str]) -> set[str]:
    parents = set()
    for path in files if not is_remote(folder) else ():
        while (path := os.path.dirname(path)).startswith(f"{folder}/") and path not in parents:
            parents.add(path)
    return parents
