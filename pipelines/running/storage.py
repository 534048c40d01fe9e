"""What a run does with folders and whole files, on a disk or in an object store."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from typing import BinaryIO

from snm import output
from snm.errors import SnmError
from snm.storage import STORAGE, FileInfo, absolute
from snm.stores import is_remote, store_of
from snm.stores.store import Store
from snm.text import paths
from snm_pipelines.running.access import configure


def is_local(path: str) -> bool:
    return not is_remote(path)


def resolve(path: str | os.PathLike[str]) -> str:
    """A path that means the same from any working directory."""
    path = os.fspath(path)
    if not path:
        raise SnmError("A path is empty. Check for an unset shell variable.")
    return absolute(os.path.expanduser(path))


def real(path: str) -> str:
    """With its links followed."""
    return os.path.realpath(path) if is_local(path) else path


def changed(path: str) -> int:
    """When a local file last changed. Unlike the modification time, no program can set it back."""
    return os.stat(path).st_ctime_ns if is_local(path) and not paths.is_stream(path) else 0


def find_files(pattern: str) -> list[FileInfo]:
    """The files that a file's name, a folder or a glob stands for, in order."""
    configure(None)
    return paths.find_files(pattern)


def list_files(folder: str) -> list[FileInfo]:
    """Every file below a folder, if it exists."""
    if not is_local(folder):
        return [FileInfo(*entry) for entry in store_of(folder).entries(f"{folder}/")]
    found = []
    for parent, _, names in os.walk(folder):
        for path in (os.path.join(parent, name) for name in names):
            with contextlib.suppress(OSError):
                found.append(FileInfo(path, os.path.getsize(path), 0.0))
    return found


def delete_files(files: Iterable[str]) -> None:
    remote: dict[Store, list[str]] = {}
    for path in files:
        if is_local(path):
            with contextlib.suppress(FileNotFoundError):
                os.remove(path)
        else:
            remote.setdefault(store_of(path), []).append(path)
    for store, objects in remote.items():
        store.delete(objects)


def delete_folder(folder: str) -> None:
    if is_local(folder):
        shutil.rmtree(folder, ignore_errors=True)
    else:
        delete_files(file.path for file in list_files(folder))


def cancel_uploads(prefix: str, is_ours: Callable[[str], bool]) -> None:
    """An object store's drafts, which killed tasks leave and no listing shows."""
    if not is_local(prefix):
        store_of(prefix).cancel_uploads(prefix, is_ours)


def delete_below(folder: str, files: Iterable[str]) -> None:
    """These files, and the folders below this one that they leave empty."""
    files = list(files)
    delete_files(files)
    for parent in sorted(_folders_between(folder, files), reverse=True):
        delete_if_empty(parent)


def delete_if_empty(folder: str) -> None:
    if is_local(folder):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


def flush_below(folder: str, files: Sequence[str]) -> None:
    """Put them beyond the reach of a power cut, as an object is once it is closed."""
    if is_local(folder):
        output.flush_to_disk([*files, *_folders_between(folder, files), folder])


def _folders_between(folder: str, files: Iterable[str]) -> set[str]:
    parents = set()
    for path in files if is_local(folder) else ():
        while (path := os.path.dirname(path)).startswith(f"{folder}/") and path not in parents:
            parents.add(path)
    return parents


def replace_whole(
    path: str, follow_link: bool = True
) -> contextlib.AbstractContextManager[BinaryIO]:
    """Write a file that appears under its name complete, or not at all, as every object does."""
    return output.replace_whole(path, follow_link) if is_local(path) else STORAGE.create(path)
