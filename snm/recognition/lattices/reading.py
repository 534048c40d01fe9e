"""Find lattices in a file or a folder, tell their format, and name them."""

import contextlib
import functools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from snm.errors import SnmError
from snm.recognition.lattices import kaldi, slf
from snm.recognition.lattices.columns import WRITE_AGAIN
from snm.recognition.lattices.lattice import Lattice
from snm.storage.paths import find_files, is_stream
from snm.text.file_bytes import Source, peek, read_bytes, read_utf8
from snm.text.options import TextFormat

_SUFFIXES = re.compile(r"(\.(slf|lat|lattice|htk|ark|txt))*(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
_NAMED_AS_ONE = re.compile(
    r"(lat\.\d+|.*\.(slf|lat|lattice|htk))(\.txt)?(\.(gz|bz2|xz|zst))?", re.IGNORECASE
)
_BINARY = re.compile(rb"(\S+ (\0B)?)?\xd6\xfd\xb2\x7e|\S+ \0B")
_SPHINX = re.compile(r"(?:#.*\n)*+Frames \d+\n")


class Text(NamedTuple):
    """This is an open file with its start already read, since a pipe cannot be opened twice."""

    path: str
    head: str
    blocks: Iterator[bytes]

    @classmethod
    def open(cls, path: str, encoding: str | None) -> "Text":
        if not is_stream(path) and _BINARY.match(next(read_bytes(path), b"")):
            raise SnmError(
                f"{path} is a binary lattice or archive. Write it as text, with Kaldi's "
                "lattice-copy ark:IN ark,t:OUT."
            )
        head, blocks = peek(read_utf8(Source(path), encoding))
        return cls(path, head.lstrip("\ufeff"), blocks)

    @property
    def is_lattice(self) -> bool:
        return any(form.match(self.head) for form in (slf.STARTS, kaldi.STARTS, _SPHINX))


def read_lattices(
    path: str, *, words: str | None = None, encoding: str | None = None
) -> list[Lattice]:
    """Read all lattices in a file, a folder or a glob.

    `words` is the table for Kaldi's ids, by default the `words.txt` beside the lattices.
    """
    encoding = TextFormat(encoding).encoding
    is_one = os.path.exists(path) and not os.path.isdir(path)
    paths = [path] if is_one else lattice_files(path, encoding)
    if not paths:
        raise SnmError(f"{path} holds no lattices. See docs/rescoring.md for the formats.")
    return parse_lattices((Text.open(each, encoding) for each in paths), words, encoding)


def lattice_files(pattern: str, encoding: str | None) -> list[str]:
    """Find lattices by name or content, since recognizers leave logs and tables beside them."""
    paths = [file.path for file in find_files(pattern)]
    found = [path for path in paths if is_named_as_lattice(path) or _holds_one(path, encoding)]
    return sorted(found, key=lambda path: re.sub(r"(?<=lat\.)\d+", lambda n: n[0].zfill(9), path))


def is_named_as_lattice(path: str) -> bool:
    return _NAMED_AS_ONE.fullmatch(os.path.basename(path)) is not None


def _holds_one(path: str, encoding: str | None) -> bool:
    with contextlib.suppress(SnmError):
        return is_stream(path) or Text.open(path, encoding).is_lattice
    return False


def parse_lattices(texts: Iterable[Text], words: str | None, encoding: str | None) -> list[Lattice]:
    """Parse files.

    An SLF lattice's id is its UTTERANCE, or its file if that is absent or shared.
    """

    @functools.cache
    def table(path: str) -> kaldi.WordTable | None:
        return kaldi.read_word_table(path, encoding) if words or os.path.isfile(path) else None

    found: list[tuple[Lattice, str]] = []
    for text in texts:
        path, data = text.path, b"".join(text.blocks).removeprefix("\ufeff".encode())
        _check_whole(text, data)
        if slf.STARTS.match(text.head) or text.head.startswith("#"):
            lattices = slf.parse_slf(data, path, encoding)
        else:
            beside = os.path.join(os.path.dirname(path), "words.txt")
            lattices = kaldi.parse_kaldi(data, path, functools.partial(table, words or beside))
        found += [(lattice, path) for lattice in lattices]
    uses = Counter(lattice.id for lattice, _ in found)
    paths: dict[str, str] = {}
    for lattice, path in found:
        if not lattice.has_graph_costs:
            if not lattice.id or uses[lattice.id] > 1:
                lattice.id = _SUFFIXES.sub("", os.path.basename(path), count=1) or lattice.id
            elif features := re.fullmatch(r".*/([^/]+)\.[a-z]\w*", lattice.id):  # HTK gives a path.
                lattice.id = features[1]
        if lattice.id in paths:
            raise SnmError(
                f"{path}: lattice {lattice.id} is also in {paths[lattice.id]}. Keep one."
            )
        paths[lattice.id] = path
    return [lattice for lattice, _ in found]


def _check_whole(text: Text, data: bytes) -> None:
    if b"\0" in data:
        raise SnmError(f"{text.path} is binary. Write the lattice as text.")
    if _SPHINX.match(text.head):
        raise SnmError(f"{text.path} is in Sphinx's own format. Write it with -outlatfmt htk.")
    if not data.strip():
        raise SnmError(f"{text.path} is empty. {WRITE_AGAIN}")
    if not data.rstrip(b" \t").endswith(b"\n"):
        raise SnmError(
            f"{text.path} is cut off within its last line. Copy it again, or end that line."
        )
