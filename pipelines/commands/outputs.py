"""Check the local files that a command will write, before it does the work."""

import contextlib
import functools
import os
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar, cast

from snm.errors import SnmError
from snm.scoring.mixture import is_mixture, read_mixture
from snm.sizes import parse_bytes
from snm.storage.file_kinds import FileKind, check_replaceable
from snm.storage.folders import MANIFEST
from snm.storage.output import check_writable, descriptor_of, is_written_in_place
from snm.storage.paths import STANDARD_INPUT, find_files
from snm.storage.stores import is_remote
from snm.tables.columns import Scratch

_LEAST_MEMORY = 1 << 20
_Command = TypeVar("_Command", bound=Callable[..., Any])


def takes_paths(command: _Command) -> _Command:
    """Let a caller give `pathlib` paths, alone or in lists, where a command takes strings."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @functools.wraps(command)
    def call(*arguments: Any, **named: Any) -> Any:
        return command(*plain(arguments), **{key: plain(value) for key, value in named.items()})

    return cast(_Command, call)


def check_output(path: str | None, kind: FileKind, inputs: Iterable[str | None] = ()) -> None:
    """Refuse an output that is an input, by any path or link, or is a file of another kind.

    `inputs` are as the user named them: files, folders, globs, models and mixtures.
    """
    if path is None:
        return
    check_writable(path)
    if os.path.exists(path) or descriptor_of(path):
        check_no_input(path, (f for name in inputs if name for f in _files_of(name, set())))
    check_replaceable(path, kind)


def scratch_for(output: str | None, memory: str | int, work_dir: Any = None) -> Scratch:
    """Temporary files go in the work folder if there is one, and else beside the output."""
    if (size := parse_bytes(memory)) < _LEAST_MEMORY:
        raise SnmError(f"--memory {memory} is too little. Give {_LEAST_MEMORY >> 20}M or more.")
    if work_dir is not None and not is_remote(os.fspath(work_dir)):
        os.makedirs(work_dir, exist_ok=True)
        return Scratch(size, os.fspath(work_dir))
    if output is None or is_remote(output) or is_written_in_place(output):
        return Scratch(size, tempfile.gettempdir())
    folder = os.path.realpath(output)
    while not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    return Scratch(size, folder)


def check_no_input(path: str, files: Iterable[str]) -> None:
    if any(_is_same_file(path, file) for file in files):
        raise SnmError(f"{path} is an input, and would be lost. Give the output a name of its own.")


def check_distinct(outputs: Sequence[str | None]) -> None:
    named = [path for path in outputs if path and path != os.devnull]
    places = [descriptor_of(path) or os.path.realpath(path) for path in named]
    if len(set(places)) < len(places):
        raise SnmError(f"Two outputs go to {named[-1]}. Give each a name of its own.")


def _is_same_file(output: str, other: str) -> bool:
    """Returns whether both are one file. Pipes and terminals never are: they lose nothing."""
    if "://" in output:
        return output == other
    try:
        written = os.stat(descriptor_of(output) or output)
        read = os.stat(0 if other == STANDARD_INPUT else other)
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(read.st_mode) and os.path.samestat(written, read)


def _files_of(name: str, seen: set[str]) -> Iterator[str]:
    """Yield the files that an input's name stands for.

    A model folder is skipped, since no output has the same kind as any of its files.
    """
    if os.path.realpath(name) in seen or os.path.isfile(os.path.join(name, MANIFEST)):
        return
    seen.add(os.path.realpath(name))
    with contextlib.suppress(SnmError):  # Whatever reads the input says what is wrong with it.
        yield from (file.path for file in find_files(name))
        for part in read_mixture(name)[0] if is_mixture(name) else ():
            yield from _files_of(part, seen)
