"""Turn the files, folders and globs that a user names into a list of files."""

import bisect
import glob
import os
import stat
from collections.abc import Callable

from snm.errors import SnmError, from_os_error
from snm.storage.stores import is_remote, patterns, store_of
from snm.storage.stores.store import FileInfo

STANDARD_INPUT = "-"


def is_stream(path: str) -> bool:
    """Returns whether the path can be read only once, as standard input or `<(zcat ...)` can."""
    if path == STANDARD_INPUT:
        return True
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def find_files(pattern: str) -> list[FileInfo]:
    """List the matching files by name. A path that exists is never a glob, even with brackets."""
    if is_stream(pattern):
        return [FileInfo(pattern, 0, 0.0)]
    found = _find_objects(pattern) if is_remote(pattern) else _find_on_disk(pattern)
    if not found:
        fault = "matches no file" if any(c in pattern for c in "*?") else "does not exist"
        raise SnmError(f"{pattern} {fault}. Check the path.")
    files = list(dict.fromkeys(file for match in found for file in match))
    if not files:
        raise SnmError(f"{pattern} holds no files. Name the folder or the files with the text.")
    return files


def _find_on_disk(pattern: str) -> list[list[FileInfo]]:
    """Returns the files of each match."""

    def describe(path: str) -> FileInfo:
        status = os.stat(path)
        return FileInfo(os.path.abspath(path), status.st_size, status.st_mtime)

    def match(pattern: str) -> list[str]:
        """Python 3.11 finds `a/` for `a/**`, even if it is not there."""
        return sorted(filter(os.path.lexists, glob.glob(pattern, recursive=True)))

    matches = [pattern]
    if not os.path.lexists(pattern):
        matches = _glob(os.path.expanduser(pattern), match)
    try:
        return [list(map(describe, _walk(m) if os.path.isdir(m) else [m])) for m in matches]
    except OSError as error:
        raise from_os_error(error) from None


def _find_objects(pattern: str) -> list[list[FileInfo]]:
    """Returns the objects of each match, by the same rules as on a disk."""
    store, folder = store_of(pattern), f"{pattern.rstrip('/')}/"
    if pattern != folder and (entry := store.entry(pattern)):
        return [[entry]]
    listed = patterns.candidates(store, pattern)
    paths = [file.path for file in listed]

    def files_of(match: str) -> list[FileInfo]:
        first = bisect.bisect_left(paths, match)
        if not match.endswith("/"):
            return [listed[first]]
        below = listed[first : bisect.bisect_left(paths, f"{match[:-1]}0")]  # "0" follows "/".
        return [f for f in below if not any(map(is_hidden, f.path[len(match) :].split("/")))]

    if any(path.startswith(folder) for path in paths):
        return [files_of(folder)]
    return list(map(files_of, _glob(pattern, lambda p: patterns.matches(p, paths))))


def _glob(pattern: str, match: Callable[[str], list[str]]) -> list[str]:
    """Brackets are part of the names if that finds files, and character sets otherwise."""
    return match(pattern.replace("[", "[[]")) or match(pattern)


def is_hidden(name: str) -> bool:
    """Returns whether the name is of a file that systems leave in folders, and that is not text."""
    return name.startswith(".") or name in ("Thumbs.db", "desktop.ini", "_SUCCESS", "__MACOSX")


def _walk(folder: str) -> list[str]:
    def fail(error: OSError) -> None:
        raise error

    paths = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if not is_hidden(name)]
        paths += [os.path.join(parent, name) for name in names if not is_hidden(name)]
    return sorted(paths)


def changed(path: str) -> int:
    """Returns when a local file last changed (ctime), which no program can set back."""
    return os.stat(path).st_ctime_ns if not is_remote(path) and not is_stream(path) else 0
