"""Read files with a line for each utterance: references, documents and source sentences.

The id comes first as in Kaldi, or last and in brackets as in Sphinx, or is one column of a table.
"""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from snm.errors import SnmError, warn_of
from snm.text.file_bytes import read_lines
from snm.text.record_fields import TEXT_NAMES
from snm.text.utterance_ids import split_last

_DELIMITERS = "\t|,;"
_SOUND_FILE = re.compile(r"(?:.*/)?([^/]+)\.(?:wav|flac|mp3|ogg|opus|m4a|sph|npy)", re.IGNORECASE)
_NO_WORDS = re.compile(rf"[-+]?\d+\.\d+|{_SOUND_FILE.pattern}", re.IGNORECASE)
"""This matches a time, a score or the path of a sound file."""
_MOST = 0.9


def split_first(line: str) -> tuple[str, str]:
    key, *rest = re.split(r"[ \t]+|\s", line.lstrip(), maxsplit=1)
    return key, "".join(rest).strip(" \t")


def keyed(path: str, pairs: Iterable[tuple[str, str]]) -> Iterator[tuple[int, str, str]]:
    """Yield the number, key and value of each line that has a key. No key may repeat."""
    seen = set()
    for number, (key, value) in enumerate(pairs, 1):
        if key in seen:
            raise SnmError(f"{path}, line {number}: {key} is listed twice. Keep one.")
        if key:
            seen.add(key)
            yield number, key, value


def read_values(path: str, encoding: str | None, ids: Sequence[str]) -> dict[str, str]:
    """Return the values by id. If the ids count from 0, as Moses's do, line order may serve."""
    lines, wanted = list(read_lines(path, encoding)), set(ids)
    readings = [list(map(split_first, lines)), [split_last(line) or ("", "") for line in lines]]
    found = [len(wanted.intersection(key for key, _ in pairs)) for pairs in readings]
    tables = filter(None, (_Table.of(lines, delimiter, wanted) for delimiter in _DELIMITERS))
    table = max(tables, key=lambda table: table.found, default=None)
    has_ids = max(*found, table.found if table else 0) > len(ids) / 2
    if not has_ids and list(ids) == [str(n) for n in range(len(ids))]:
        return _by_order(path, lines, ids)
    pairs = readings[found[1] > found[0]]
    if table is not None and table.found >= max(found):
        pairs = table.pairs(path)
    else:
        _warn_of_other_columns(path, [value for key, value in pairs if key in wanted])
    return {key: value for _, key, value in keyed(path, pairs)}


def read_required(
    path: str | None, encoding: str | None, ids: Collection[str], what: str
) -> dict[str, str]:
    """Act as `read_values`, but require a line for every id. With no path, the result is empty."""
    values = read_values(path, encoding, list(ids)) if path else {}
    for name in ids if path else ():
        if name not in values:
            raise SnmError(f"{path} has no line for {name}. Add one: the id, then its {what}.")
    return values


class _Table(NamedTuple):
    rows: list[list[str]]
    """Each row holds the cells of one line. An empty line has an empty row."""
    ids: list[str]
    """This holds the id of each line."""
    id_column: int
    found: int
    """This is how many of the wanted ids the table has."""

    @classmethod
    def of(cls, lines: Sequence[str], delimiter: str, wanted: set[str]) -> "_Table | None":
        """Return a table if all lines have equally many columns and one holds some of the ids."""
        rows = [_cells(line, delimiter) if line.strip() else [] for line in lines]
        widths = {len(row) for row in rows if row}
        if len(widths) != 1 or (width := widths.pop()) < 2:
            return None
        columns = [[_as_id(row[i], wanted) if row else "" for row in rows] for i in range(width)]
        found = [len(wanted.intersection(column)) for column in columns]
        best = found.index(max(found))
        return cls(rows, columns[best], best, found[best]) if found[best] else None

    def pairs(self, path: str) -> list[tuple[str, str]]:
        filled = [row for row in self.rows if row]
        others = [i for i in range(len(filled[0])) if i != self.id_column]
        named = [i for i in others if filled[0][i].lower() in TEXT_NAMES]
        used = [i for i in others if any(row[i] for row in filled)]
        phrases = [i for i in used if any(" " in row[i] for row in filled)]
        words = [i for i in used if not all(_NO_WORDS.fullmatch(row[i]) for row in filled)]
        chosen = named[:1] or phrases or words or used or others[:1]
        if len(chosen) > 1 and phrases:
            raise SnmError(
                f"{path} has words in columns {chosen[0] + 1} and {chosen[1] + 1}. "
                "Keep only the id and one of them, or name that one `text` in a first line."
            )
        if len(used) > 1 and not named:
            which = f"column {chosen[0] + 1} is" if len(chosen) == 1 else "several are"
            warn_of(
                f"{path} has {len(filled[0])} columns, and {which} taken for the words. "
                "If that is wrong, keep only the id and the words."
            )
        texts = (" ".join(row[i] for i in chosen) if row else "" for row in self.rows)
        return list(zip(self.ids, texts, strict=True))


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells. Quotes count only around whole cells, as in a spreadsheet."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip(" \t") for cell in cells]


def _as_id(cell: str, wanted: set[str]) -> str:
    """Return the id in a cell. Corpora often name a sound file whose stem is the id."""
    sound = None if cell in wanted else _SOUND_FILE.fullmatch(cell)
    return sound[1] if sound and sound[1] in wanted else cell


def _by_order(path: str, lines: Sequence[str], ids: Sequence[str]) -> dict[str, str]:
    if len(lines) < len(ids) or any(map(str.strip, lines[len(ids) :])):
        raise SnmError(
            f"{path} has {len(lines):,} lines for {len(ids):,} lists. "
            "Give one line for each, or start each line with its id."
        )
    return dict(zip(ids, lines, strict=False))


def _warn_of_other_columns(path: str, values: Sequence[str]) -> None:
    """Warn if the values seem to hold extra columns.

    Where spaces separate the columns, or their number varies, only their content can tell.
    """
    marks = [next(filter(_NO_WORDS.fullmatch, value.split()), None) for value in values]
    if any(marks) and sum(map(bool, marks)) >= _MOST * len(values):
        warn_of(
            f"{path} seems to have other columns, such as {next(filter(None, marks))}, "
            "which are taken for words. Keep only the id and the words."
        )


def as_lines(winners: Mapping[str, str]) -> list[str]:
    """Return the lines of Kaldi's `text` format, each with an id and its words."""
    spaced = [name for name in winners if len(name.split()) != 1]
    if spaced:
        warn_of(
            f"The id {spaced[0]!r} is not one word, so a tab follows each id. "
            "Rename the utterances if Kaldi's tools are to read them."
        )
    gap = "\t" if spaced else " "
    return [f"{name}{gap}{text}".rstrip(" ") for name, text in winners.items()]
