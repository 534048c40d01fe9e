"""A branch of a model holds every table's rows in one range of features, and their parents.

Features sort by their adjacent words, nearest first, so a range holds its own parents but for a
few that it shares with the range before. Those are read again, and left to that range to write.
A task can therefore work on one branch with no other's help.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from snm.errors import SnmError
from snm.features import NGram
from snm.storage.traffic import fetch_all
from snm.tables.ranges import KeyRange, cut_ranges
from snm.tables.rows import MISSING, Found, Rows
from snm.tables.table import Table


@dataclass(frozen=True)
class Level:
    """This is one table's part of a branch."""

    index: int
    table: Table
    rows: Rows
    parent: "Level | None"
    first_owned: int
    """Pairs before this one belong to an earlier branch."""

    @cached_property
    def in_parent(self) -> Found:
        """Returns for each pair the parent's row, and the parent's pair with the same target."""
        assert self.parent is not None
        found = self.parent.rows.find_all(self.rows)
        if len(found.pair) and found.pair.min() == MISSING:
            raise SnmError(
                f"The {self.table.type.name} table has a pair that its parent lacks, so the "
                "model is damaged. Run `snm verify`, and train again with --overwrite."
            )
        return found

    @property
    def owned(self) -> slice:
        return slice(self.first_owned, None)


class Branch(NamedTuple):
    number: int
    keys: KeyRange
    tables: list[Table]
    pairs: int
    """This is the branch's even share of all tables' pairs, which is used to report progress."""

    def range_of(self, table: Table) -> KeyRange:
        """Returns the range to read from a table, with parents shared with the branch before."""
        return _needed(table, self.keys)

    def walk(self, columns: Sequence[str]) -> Iterator[Level]:
        """Yield each table's part of the branch, parents before children."""

        def read(table: Table) -> Rows:
            return table.read(self.range_of(table), columns)

        # The n-grams come first and stay in memory, so a store is asked for them all at once.
        first = [table for table in self.tables if isinstance(table.type, NGram)]
        place = next((shard.file.path for table in first for shard in table.shards), "")
        fetched, ngrams = fetch_all(place, read, first), list[Level]()
        for index, table in enumerate(self.tables):
            kind = table.type
            is_ngram = isinstance(kind, NGram)
            rows = fetched[len(ngrams)] if is_ngram else read(table)
            parent = ngrams[min(kind.adjacent, len(ngrams) - 1)] if ngrams else None
            level = Level(index, table, rows, parent, self.keys.within(rows.keys, kind.width).start)
            if is_ngram:
                ngrams.append(level)
            yield level


def cut_branches(tables: Sequence[Table], size: int) -> list[Branch]:
    """`size` bounds the n-grams of all orders together, and each other table by itself."""
    ngrams = [table.sketch() for table in tables if isinstance(table.type, NGram)]
    others = [[table.sketch()] for table in tables if not isinstance(table.type, NGram)]
    ranges = cut_ranges([ngrams, *others], size)
    pairs = sum(table.pairs for table in tables) // len(ranges)
    return [
        Branch(number, keys, [table.near(_needed(table, keys)) for table in tables], pairs)
        for number, keys in enumerate(ranges)
    ]


def _needed(table: Table, keys: KeyRange) -> KeyRange:
    return keys.with_prefixes(table.type.width) if table.type.is_ngram else keys
