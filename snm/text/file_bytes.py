"""Read a file as UTF-8 with LF line ends, whatever its compression and encoding.

In:  a file, or a byte range of a plain one.
Out: runs of valid UTF-8, each ending between characters, with every CRLF and CR turned into LF.
"""

import bz2
import codecs
import contextlib
import io
import itertools
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import zstandard
from isal import igzip, isal_zlib

from snm import limits
from snm.errors import SnmError, from_os_error
from snm.storage import STORAGE
from snm.storage.paths import STANDARD_INPUT, is_stream
from snm.text.raw_bytes import with_stand_ins

READ_BYTES = 1 << 20
_HEAD_BYTES = 4096
_PEEK_BYTES = 1 << 17
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_ARCHIVE_ERRORS: Any = EOFError, OSError, isal_zlib.error, lzma.LZMAError, zstandard.ZstdError
_BINARY_MODELS = {
    "IRSTLM": rb"Q?blmtI? +\d+ +\d",
    "SRILM": rb"SRILM_BINARY_NGRAM_",
    "Sphinx": rb"Trie Language Model[\x01-\x09]|(?s:.{4})Darpa Trigram LM\0",
    "Kaldi": rb"\0B<ConstArpaLm>",
    "OpenFst": rb"\xd6\xfd\xb2\x7e",
}
_NOT_TEXT = {
    **{
        magic: f"is a binary model of {toolkit}, which snm cannot read. Use the model's ARPA file."
        for toolkit, magic in _BINARY_MODELS.items()
    },
    rb"mmap lm http://kheafield\.com/code": (
        "is a binary model of KenLM, not text. As a model, it must be a plain file: unpack it."
    ),
    rb"snm compact\n\x01\0": (
        "is a compact model, not text. As a model, it must be a plain file: unpack it."
    ),
    rb"PAR1\x15": "is a Parquet file. Name the column that holds the text with --field.",
    rb"PK\x03\x04": "is a zip archive. Unpack it, and name the files in it.",
    rb"(?s).{257}ustar(\x00|  \x00)": "is a tar archive. Unpack it, and name the files in it.",
    rb"%PDF-\d\.\d\r?\n?%": "is a PDF file. Convert it to text, one sentence a line.",
}


class Source(NamedTuple):
    """It names the lines of a file that start at bytes `start` to `stop`, by default all."""

    path: str
    start: int = 0
    stop: int | None = None
    alias: str | None = None
    cr_ends_line: bool = True
    """If this is false, only LF ends a line, and CR is a space."""
    is_verbatim: bool = False
    """If this is true, each byte is a character of Latin-1, whatever the content suggests."""
    opener: Callable[[str], Any] | None = None
    """It opens the path in place of `STORAGE`, for a caller that watches what is read."""

    @property
    def name(self) -> str:
        name = self.alias or self.path
        return "standard input" if name == STANDARD_INPUT else name


def can_split(path: str, encoding: str | None, is_verbatim: bool = False) -> bool:
    """Returns whether tasks can read byte ranges: the file is neither compressed nor recoded."""
    with _open(Source(path)) as file:
        head = file.read(_HEAD_BYTES)
    return _compression(head) is None and (
        is_verbatim or _encoding(path, head, encoding) == "utf-8"
    )


def read_bytes(path: str) -> Iterator[bytes]:
    """Yield the file's bytes, decompressed but otherwise unchanged."""
    source = Source(path)
    with _open(source) as file:
        yield from _decompress(file, source.name)


def read_utf8(source: Source, encoding: str | None, any_bytes: bool = False) -> Iterator[bytes]:
    """Yield the text as UTF-8. With `any_bytes`, invalid bytes get stand-ins; see `raw_bytes`."""
    with _open(source) as file:
        if source.start or source.stop is not None:
            blocks, codec = _read_lines(file, source), "latin-1" if source.is_verbatim else "utf-8"
        else:
            blocks = _decompress(file, source.name)
            head = next(blocks, b"")
            codec = "latin-1" if source.is_verbatim else _encoding(source.name, head, encoding)
            blocks = itertools.chain([head] if head else [], blocks)
        any_bytes &= codec == "utf-8"
        decoder = codecs.getincrementaldecoder(codec)("surrogateescape" if any_bytes else "strict")
        encode = with_stand_ins if any_bytes else str.encode
        done = 0
        after_cr = False
        for block in itertools.chain(blocks, [b""]):
            try:
                plain = codec == "utf-8" and block.isascii() and not decoder.getstate()[0]
                text = block if plain else encode(decoder.decode(block, final=not block))
            except UnicodeError as error:
                line = line_at(source, encoding, done)
                raise _undecodable(source, error, codec, line, after_cr) from None
            if not text:
                continue
            if not source.cr_ends_line:
                text = text.replace(b"\r", b" ")
            if after_cr:
                text = text.removeprefix(b"\n")
            after_cr = text.endswith(b"\r")
            text = _unix_lines(text)
            done += len(text)
            yield text


def read_lines(path: str, encoding: str | None = None) -> Iterator[str]:
    """Yield the lines of a list or a table, with byte-order marks and NULs as spaces."""
    lines = lines_of(read_utf8(Source(path), encoding), path)
    return (line.replace("\0", " ").replace("\ufeff", " ") for line in lines)


def lines_of(blocks: Iterator[bytes], name: str) -> Iterator[str]:
    for text in whole_lines(blocks, name):
        yield from text[:-1].decode().split("\n")


def whole_lines(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Yield the same text, in runs that end with LF."""
    rest = bytearray()
    for block in blocks:
        whole, newline, tail = block.rpartition(b"\n")
        if newline:
            yield b"".join([rest, whole, newline])
            rest.clear()
        rest += tail
        if len(rest) > limits.RECORD_BYTES:
            raise SnmError(
                f"{name}: a line has over {limits.RECORD_BYTES:,} bytes. "
                "Check that this is the right file."
            )
    if rest:
        yield bytes(rest) + b"\n"


def peek(blocks: Iterator[bytes]) -> tuple[str, Iterator[bytes]]:
    """Returns the start of the text, and an iterator that still yields all of its blocks."""
    read: list[bytes] = []
    size = 0
    while size < _PEEK_BYTES and (block := next(blocks, None)) is not None:
        read.append(block)
        size += len(block)
    return b"".join(read)[:_PEEK_BYTES].decode(errors="ignore"), itertools.chain(read, blocks)


def line_at(source: Source, encoding: str | None, offset: int) -> int | None:
    """Returns the line number at an offset in `read_utf8`'s output, or None for a pipe."""
    if is_stream(source.path):
        return None
    line = 1
    if source.start:
        before = read_utf8(source._replace(start=0, stop=source.start), encoding)
        line += sum(text.count(b"\n") for text in before)
    blocks = read_utf8(source, encoding)
    while offset > 0:
        text = next(blocks)
        line += text.count(b"\n", 0, offset)
        offset -= len(text)
    return line


def place(source: Source, line: int | None) -> str:
    return source.name if line is None else f"{source.name}, line {line}"


@contextlib.contextmanager
def _open(source: Source) -> Iterator[BinaryIO]:
    try:
        if source.path == STANDARD_INPUT:
            yield sys.stdin.buffer
        else:
            with (source.opener or STORAGE.open)(source.path) as file:
                yield file
    except OSError as error:
        if error.errno is None:
            raise
        raise from_os_error(error, source.name) from None


def _unix_lines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _compression(head: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, head)), None)


def _encoding(name: str, head: bytes, given: str | None) -> str:
    """A byte-order mark outranks `--encoding`, so that a folder may hold both kinds of file."""
    for magic, fault in _NOT_TEXT.items():
        if re.match(magic, head):
            raise SnmError(f"{name} {fault}")
    for mark, codec in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return codec
    if given:
        codec = codecs.lookup(given).name.removesuffix("-sig")
        return f"{codec}-le" if codec in ("utf-16", "utf-32") else codec
    # NUL separates words, so UTF-16 without a mark would be read as single letters.
    head = head[:_HEAD_BYTES]
    odd, even = head[1::2].count(0), head[::2].count(0)
    if len(head) >= 8 and abs(odd - even) > 0.4 * len(head):
        guess = "utf-16-le" if odd > even else "utf-16-be"
        raise SnmError(
            f"{name} looks like UTF-16 with no byte-order mark. Pass --encoding {guess}."
        )
    return "utf-8"


def _undecodable(
    source: Source, error: UnicodeError, codec: str, line: int | None, after_cr: bool
) -> SnmError:
    what = "the text"
    if isinstance(error, UnicodeDecodeError):
        what = f"byte 0x{error.object[error.start]:02X}"
        if line is not None:
            before = error.object[: error.start].decode(error.encoding, "replace").encode()
            line += _unix_lines(before.removeprefix(b"\n") if after_cr else before).count(b"\n")
    cure = (
        "If the file is Windows-1252, pass --encoding cp1252."
        if codec == "utf-8"
        else "Check --encoding, and that the file is whole."
    )
    return SnmError(f"{place(source, line)}: {what} is not {codec.upper()}. {cure}")


def _read_lines(file: BinaryIO, source: Source) -> Iterator[bytes]:
    ends = b"\n\r" if source.cr_ends_line else b"\n"
    start = _line_start(file, source.start, source.stop, ends)
    if source.stop is not None and start >= source.stop:
        return
    left = (
        sys.maxsize if source.stop is None else _line_start(file, source.stop, None, ends) - start
    )
    file.seek(start)
    while left > 0 and (block := file.read(min(left, READ_BYTES))):
        left -= len(block)
        yield block


def _line_start(file: BinaryIO, offset: int, limit: int | None, ends: bytes) -> int:
    """Returns the first line start from `offset` on, the file's end, or a place past `limit`."""
    if offset == 0:
        return 0
    offset -= 1
    file.seek(offset)
    while (limit is None or offset < limit) and (block := file.read(1 << 16)):
        if found := [at for at in map(block.find, ends) if at >= 0]:
            offset += min(found)
            file.seek(offset)
            return offset + (2 if file.read(2) == b"\r\n" else 1)
        offset += len(block)
    return offset


class _Rewound(io.RawIOBase):
    """It replays the head that was read from a stream and then goes on, as pipes cannot seek."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _decompress(file: BinaryIO, name: str) -> Iterator[bytes]:
    head = file.read(_HEAD_BYTES)
    compression = _compression(head)
    if compression is None:
        if head:
            yield head
        yield from iter(lambda: file.read(READ_BYTES), b"")
        return
    stream = io.BufferedReader(_Rewound(head, file))
    try:
        if compression == "zstd":
            yield from _read_zstd(stream)
        else:
            readers: dict[str, Any] = {"gzip": igzip.open, "bzip2": bz2.open, "xz": lzma.open}
            with readers[compression](stream) as reader:
                yield from iter(lambda: reader.read(READ_BYTES), b"")
    except _ARCHIVE_ERRORS as error:
        if getattr(error, "errno", None):
            raise
        fault = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
        raise SnmError(f"{name}: the {compression} archive {fault}. Copy it again.") from None


def _read_zstd(stream: BinaryIO) -> Iterator[bytes]:
    """Read frame by frame, since zstandard's own reader takes a truncated frame for the end."""
    frame = None
    text = bytearray()
    # A byte expands to at most 32 KiB, so small reads bound the memory.
    while data := stream.read(1024):
        while data:
            frame = frame or zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()
            text += frame.decompress(data)
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
        while len(text) >= READ_BYTES:
            yield bytes(text[:READ_BYTES])
            del text[:READ_BYTES]
    if frame is not None:
        raise EOFError
    if text:
        yield bytes(text)
