"""Find the files that a run reads, before any work is done."""

import os
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from snm.storage import real
from snm.storage.folders import Folder
from snm.storage.paths import STANDARD_INPUT, find_files, is_stream
from snm.storage.stores import is_remote
from snm.storage.stores.store import FileInfo
from snm.text.options import TextFormat
from snm.text.pipes import copy_pipe
from snm_pipelines.running.access import configure

Path: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = Path | Iterable[Path]

_END_BYTES = 1 << 16


class Corpus(NamedTuple):
    name: str
    """This is how the user named the corpus, for use in messages."""
    files: list[FileInfo]
    aliases: dict[str, str]
    """It maps each file that is a copy of a pipe to the name that messages give it."""


def as_list(paths: Paths | None) -> list[str]:
    if paths is None:
        return []
    if isinstance(paths, str | os.PathLike):
        return [os.fspath(paths)]
    return [os.fspath(path) for path in paths]


def find_corpus(patterns: Sequence[str], outputs: Sequence[str] = ()) -> Corpus:
    """Find the patterns' files, without any `outputs` that a folder or a glob takes in.

    But text that is kept inside an output folder, and named there, is read.
    """
    files = []
    for pattern in patterns:
        found = find_inputs(pattern)
        place = real(os.path.expanduser(pattern))
        folders = (f"{real(output)}/" for output in outputs)
        if others := tuple(folder for folder in folders if not place.startswith(folder)):
            found = [file for file in found if not f"{real(file.path)}/".startswith(others)]
        files += found
    names = ["standard input" if p == STANDARD_INPUT else p for p in patterns]
    return Corpus(", ".join(names[:3]) + ", ..." * (len(names) > 3), files, {})


def is_pipe(file: FileInfo) -> bool:
    return not is_remote(file.path) and is_stream(file.path)


def copy_pipes(corpus: Corpus, work_dir: str, form: TextFormat) -> tuple[Corpus, list[object]]:
    """Returns the corpus with files in place of its pipes, and what identifies its content."""
    files, aliases = [], {}
    identity: list[object] = []
    for file in corpus.files:
        if is_pipe(file):
            copy = copy_pipe(file.path, Folder(work_dir) / "pipes", form)
            aliases[copy.path] = file.path
            files.append(FileInfo(copy.path, copy.size, 0.0))
            identity.append((copy.size, copy.crc32))
        else:
            files.append(file)
            identity.append((*file, _checksum_of_ends(file)))
    return Corpus(corpus.name, files, aliases), identity


def _checksum_of_ends(file: FileInfo) -> int:
    """Returns a checksum of a file's two ends, as some build systems give all files one time.

    An object store never does that, so a remote file gives 0.
    """
    if is_remote(file.path):
        return 0
    with open(file.path, "rb") as data:
        head = data.read(_END_BYTES)
        data.seek(max(file.size - _END_BYTES, len(head)))
        return zlib.crc32(head + data.read(_END_BYTES))


def find_inputs(pattern: str) -> list[FileInfo]:
    """Call `find_files` with the keys and endpoints that the user gave to Beam."""
    configure(None)
    return find_files(pattern)
