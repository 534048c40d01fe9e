"""Read an ARPA file's header, and each section as blocks of lines in the file's order.

Nothing is decoded, sorted or mended here. `reader` does that, to make a model of any toolkit's
file. `snm.kenlm` does not, since KenLM's word ids and its answers to repeats depend on the file as
it is.
"""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm.errors import SnmError
from snm.text.file_bytes import Source, read_bytes, whole_lines

_LONGEST_PREAMBLE = 100_000
"""At most this many lines may come before the header."""
_IRSTLM = b"iARPA", b"qARPA"
"""These begin files that look like ARPA, but whose numbers mean something else."""
_TITLE = re.compile(rb"(?m)^[ \t\v\f]*\\")
_COUNT = re.compile(rb"ngram\s+\+?(\d{1,3})\s*=\s*\+?(\d{1,12})(?!\d)")


class Lines(NamedTuple):
    """It holds whole lines of one order, some of which may be empty."""

    order: int
    text: bytes
    source: str
    first: int
    """This is the number of the first line."""

    def fault(self, offset: int, message: str) -> SnmError:
        return _fault(self.source, self.first + self.text.count(b"\n", 0, offset), message)


class Sections:
    def __init__(self, path: str, text: Iterator[bytes] | None = None) -> None:
        """If `text` is given, it is read in place of the file's own bytes."""
        self.name = Source(path).name
        self._blocks = whole_lines(text or read_bytes(path), self.name)
        self._text, self._at, self.line = b"", 0, 0
        self.counts: list[int] = []
        """It holds each order's number of n-grams, as the header declares it."""
        self._title = self._read_header()

    def read(self, order: int) -> Iterator[Lines]:
        """Yield one order's lines. Call this for each order in turn, and then call `finish`."""
        self._expect(f"\\{order}-grams:")
        while self._has_text() and not _TITLE.match(self._text, self._at):
            # One byte is found much faster than a pattern, and most blocks have no title.
            title = _TITLE.search(self._text, self._at) if b"\\" in self._text else None
            text = self._text[self._at : title.start() if title else None]
            yield Lines(order, text, self.name, self.line + 1)
            self._at += len(text)
            self.line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        self._title = self._next_line()
        if self._title is None:
            raise self.fault("the file ends without \\end\\")

    @property
    def is_at_end(self) -> bool:
        return self._title == b"\\end\\"

    def finish(self, allows_more: bool = False) -> None:
        """Read all the rest, since an archive's checksum is at its end."""
        self._expect("\\end\\")
        if not allows_more and self._next_line() is not None:
            raise self.fault("text follows \\end\\")
        for _ in self._blocks:
            pass

    def fault(self, message: str, line: int | None = None) -> SnmError:
        return _fault(self.name, line or self.line, message)

    def check_count(self, order: int, found: int, is_all: bool = True) -> None:
        said = self.counts[order - 1]
        if found > said or (is_all and found < said):
            number = f"over {said:,}" if found > said else f"{found:,}"
            raise self.fault(f"there were {number} {order}-grams, and the header says {said:,}")

    def _read_header(self) -> bytes | None:
        while (line := self._next_line()) != b"\\data\\":
            if line and line.startswith(b"mmap lm "):
                raise SnmError(
                    f"{self.name} is not an ARPA file, but a KenLM binary. If it is a trie, "
                    "`snm export` makes an ARPA file of it."
                )
            if line is None or self.line > _LONGEST_PREAMBLE:
                raise SnmError(
                    f"{self.name} is not an ARPA file: it has no \\data\\ line. Check the path."
                )
            if line.startswith(_IRSTLM):
                raise SnmError(
                    f"{self.name} is in IRSTLM's {line[:5].decode()} format, whose numbers are not "
                    "an ARPA file's. Convert it with `compile-lm --text=yes`."
                )
        while (line := self._next_line()) and not (self.counts and line.startswith(b"\\")):
            match, order = _COUNT.match(line), len(self.counts) + 1
            if not match or int(match[1]) != order:
                raise self.fault(f"expected `ngram {order}=COUNT`")
            self.counts.append(int(match[2]))
        if line is None:
            raise self.fault("the file ends without \\end\\")
        return line

    def _expect(self, title: str) -> None:
        if self._title != title.encode():
            raise self.fault(f"expected {title}")

    def _has_text(self) -> bool:
        if self._at == len(self._text):
            self._text, self._at = next(self._blocks, b""), 0
        return bool(self._text)

    def _next_line(self) -> bytes | None:
        """Returns the next line that is not empty, without the white space around it."""
        while self._has_text():
            start, self._at = self._at, self._text.index(b"\n", self._at) + 1
            self.line += 1
            if line := self._text[start : self._at].removeprefix(codecs.BOM_UTF8).strip():
                return line
        return None


def _fault(name: str, line: int, message: str) -> SnmError:
    return SnmError(f"{name}, line {line}: {message}. Mend the file, or write it again.")
