"""Read tables: CSV, and columns between tabs, bars or semicolons, with a header or without.

Between commas and semicolons, quotes are those of RFC 4180. Tables with tabs or bars often have no
quoting and hold stray quotes, as Common Voice and LJSpeech do. There a quote is text, unless the
row cannot be read that way.
"""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from snm import limits
from snm.text.record_fields import TEXT_NAMES

_DELIMITERS = "\t|;,"
_UNQUOTED = "\t|"
_SAMPLE_ROWS = 200
_TITLE_ROWS = 10
"""At most this many rows may stand above a header."""
_QUOTED = re.compile(r' *"((?:[^"]++|"")*+)(")? *')
_DIGIT = re.compile(r"\d")


class Row(NamedTuple):
    line: int
    cells: list[str]


class BadRow(ValueError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


class Layout(NamedTuple):
    delimiter: str
    width: int
    header: Row | None
    sample: list[list[str]]
    """These are the first rows below the header."""
    quotes_all: bool
    """It says whether text is in quotes even where nothing in it needs them."""

    @property
    def names(self) -> list[str]:
        return _names(self.header.cells) if self.header else []

    @property
    def regularity(self) -> float:
        """Returns the share of the sample's rows that have the table's width."""
        return sum(len(row) == self.width for row in self.sample) / max(len(self.sample), 1)

    @property
    def columns(self) -> list[list[str]]:
        return [[row[i].strip() for row in self.sample if i < len(row)] for i in range(self.width)]


def find_layout(lines: list[str], name: str | None = None) -> Layout | None:
    """Guess a table's layout from its first lines. A row that holds `name` is its header."""
    layouts = [layout for d in _DELIMITERS if (layout := _layout(lines, d, name))]
    return max(
        layouts,
        key=lambda t: (
            name in t.names,
            t.width > 1,
            t.header is not None,
            t.delimiter == "\t",
            round(t.regularity, 1),
            t.delimiter != ",",
        ),
        default=None,
    )


def read_rows(lines: Iterable[str], layout: Layout) -> Iterator[Row]:
    """Yield all rows but the header, which joined files repeat. Raises `BadRow`."""
    header, width = layout.header, layout.width
    skipped = header.line - 1 if header else 0
    numbered = itertools.islice(enumerate(lines, 1), skipped, None)
    for row in _rows(numbered, layout.delimiter, width, layout.quotes_all):
        if header is None or row.cells != header.cells:
            yield row


def _names(cells: list[str]) -> list[str]:
    return [cell.strip().strip('"') for cell in cells]


def _layout(lines: list[str], delimiter: str, name: str | None) -> Layout | None:
    filled = [line for line in lines[:_SAMPLE_ROWS] if line.strip()]
    widths = Counter(line.count(delimiter) + 1 for line in filled if delimiter in line)
    if not widths and (delimiter != "," or name is None):
        return None
    always = re.compile(rf'(^|[{delimiter}])"[^"]*"([{delimiter}]|$)')
    quotes_all = sum(bool(always.search(line)) for line in filled) >= 0.9 * len(filled)
    usual = max(widths, key=widths.__getitem__, default=1)
    rows: list[Row] = []
    with contextlib.suppress(BadRow):  # The sample may end within quotes.
        for row in _rows(enumerate(lines, 1), delimiter, usual, quotes_all):
            rows.append(row)
            if len(rows) == _SAMPLE_ROWS:
                break
    at = _find_header(rows, name)
    sample = [row.cells for row in rows[0 if at is None else at + 1 :]]
    if at is not None:
        return Layout(delimiter, len(rows[at].cells), rows[at], sample, quotes_all)
    widths = Counter(len(row) for row in sample if len(row) > 1)
    if not widths or widths.total() < 0.6 * len(sample):
        return None
    # Text with bare commas makes rows longer, and never shorter.
    width = min(w for w, count in widths.items() if count >= 0.1 * max(widths.values()))
    return Layout(delimiter, width, None, sample, quotes_all)


def _find_header(rows: list[Row], name: str | None) -> int | None:
    for at, row in enumerate(rows[:_TITLE_ROWS]):
        if name in _names(row.cells):
            return at
    for at, row in enumerate(rows[:_TITLE_ROWS]):
        names = [name.lower() for name in _names(row.cells)]
        below = [r.cells for r in rows[at + 1 : at + 21] if len(r.cells) == len(names)]
        if len(names) < 2 or not below or (len(names) > 2 and sum(map(bool, names)) < 2):
            continue
        numbered = [
            all(_DIGIT.search(cell) for cell in cells) for cells in zip(*below, strict=True)
        ]
        above = [name for name, digits in zip(names, numbered, strict=True) if digits]
        if any(map(_DIGIT.search, above)) and (at or not TEXT_NAMES & set(names)):
            return None
        if any(re.fullmatch(r"[\d.-]+", name) for name in names):
            return None
        if TEXT_NAMES & set(names) or (above and all(len(name.split()) < 4 for name in names)):
            return at
    return None


def _rows(
    lines: Iterable[tuple[int, str]], delimiter: str, width: int, quotes_all: bool
) -> Iterator[Row]:
    is_loose = delimiter in _UNQUOTED
    pairs = itertools.pairwise(itertools.chain(lines, [(0, "")]))
    for (number, line), (_, following) in pairs:
        cells = line.split(delimiter)
        if '"' in line:
            parsed, is_open = _parse(line, delimiter)
            if is_loose and len(cells) == width:
                is_open &= bool(following) and following.count(delimiter) + 1 < width
                is_open |= quotes_all and parsed is None and not following
                if not is_open:
                    parsed = [_unquote(cell, quotes_all) for cell in cells]
            if is_open:
                rest = (text for (_, text), _ in pairs)
                parsed, _ = _parse(_close_quotes(number, line, rest), delimiter)
                if parsed is None:
                    raise _unclosed(number)
            cells = parsed or cells
        if any(cell.strip(" ") for cell in cells):
            yield Row(number, cells)


def _parse(text: str, delimiter: str) -> tuple[list[str] | None, bool]:
    """Returns the cells (None if the quoting is not CSV's), and whether a quote is left open."""
    cells, at = [], 0
    while at <= len(text):
        if quoted := _QUOTED.match(text, at):
            stop = quoted.end()
            if not quoted[2] or text[stop : stop + 1] not in ("", delimiter):
                return None, not quoted[2]
            cells.append(quoted[1].replace('""', '"'))
        else:
            stop = text.find(delimiter, at) % (len(text) + 1)
            cells.append(text[at:stop])
        at = stop + 1
    return cells, False


def _unquote(cell: str, quotes_all: bool) -> str:
    quoted = _QUOTED.fullmatch(cell)
    if quoted and quoted[2] and (quotes_all or '""' in quoted[1]):
        return quoted[1].replace('""', '"')
    return cell


def _close_quotes(number: int, first: str, rest: Iterator[str]) -> str:
    lines, size = [first], 0
    for line in rest:
        lines.append(line)
        size += len(line) + 1
        if line.count('"') % 2:
            return "\n".join(lines)
        if size > limits.RECORD_BYTES:
            break
    raise _unclosed(number)


def _unclosed(line: int) -> BadRow:
    return BadRow(
        line, 'a quote opens a cell and does not close it. Within quotes, write a quote as "".'
    )
