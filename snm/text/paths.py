"""Turn the files, folders and globs that a user names into a list of local files."""

import glob
import os
import stat

from snm.errors import SnmError, from_os_error
from snm.storage import FileInfo

STANDARD_INPUT = "-"


def is_stream(path: str) -> bool:
    """Whether it can be read only once: standard input, or a pipe such as `<(zcat ...)`."""
    if path == STANDARD_INPUT:
        return True
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def find_files(pattern: str) -> list[FileInfo]:
    """In order of name. A path that exists is never a glob, whatever brackets it holds."""
    if is_stream(pattern):
        return [FileInfo(pattern, 0, 0.0)]
    matches = [pattern] if os.path.lexists(pattern) else _glob(os.path.expanduser(pattern))
    if not matches:
        fault = "matches no file" if any(c in pattern for c in "*?") else "does not exist"
        raise SnmError(f"{pattern} {fault}. Check the path.")
    files = []
    try:
        for match in matches:
            for path in _walk(match) if os.path.isdir(match) else [match]:
                status = os.stat(path)
                files.append(FileInfo(os.path.abspath(path), status.st_size, status.st_mtime))
    except OSError as error:
        raise from_os_error(error) from None
    if not files:
        raise SnmError(f"{pattern} holds no files. Name the folder or the files with the text.")
    return files


def _glob(pattern: str) -> list[str]:
    """Brackets are part of the names if that finds files, and character sets otherwise."""
    literal = pattern.replace("[", "[[]")
    return sorted(glob.glob(literal, recursive=True) or glob.glob(pattern, recursive=True))


def is_hidden(name: str) -> bool:
    """Files that systems leave in a folder, and that are nobody's text."""
    return name.startswith(".") or name in ("Thumbs.db", "desktop.ini", "_SUCCESS", "__MACOSX")


def _walk(folder: str) -> list[str]:
    def fail(error: OSError) -> None:
        raise error

    paths = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if not is_hidden(name)]
        paths += [os.path.join(parent, name) for name in names if not is_hidden(name)]
    return sorted(paths)
