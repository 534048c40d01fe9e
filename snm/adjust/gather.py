"""Gather the terms that held-out events touch in one branch."""

from collections.abc import Iterator

import numpy as np

from snm.adjust.fields import Coder
from snm.adjust.terms import Terms, Touched, factorize
from snm.features.base import FeatureType, Pairs
from snm.storage import Storage
from snm.tables.branch import COUNT_COLUMNS, Branch, Level
from snm.tables.ranges import KeyRange
from snm.tables.records import sorted_order
from snm.tables.rows import MISSING, Rows
from snm.tables.table import Table
from snm.text.blocks import Events

_BATCH = 1 << 20


def gather(storage: Storage, branch: Branch, events: Events) -> Iterator[Touched]:
    """For each table. Joined branch after branch, these do not depend on where the cuts fell."""
    asked: dict[str, Pairs] = {}

    def narrow(table: Table, rows: Rows) -> Rows:
        pairs = asked[table.type.name] = _pairs_near(table.type, events, branch.keys)
        touched = np.zeros(len(rows) + 1, np.bool_)
        touched[rows.find(pairs.keys).row] = True
        return rows.take_rows(touched[:-1])

    coder = Coder()
    for level in branch.walk(storage, COUNT_COLUMNS, narrow):
        yield _touch(level, coder, asked.pop(level.table.type.name))


def _pairs_near(kind: FeatureType, events: Events, keys: KeyRange) -> Pairs:
    """Sorted, the pairs whose first id may be in the range."""
    low, high = (*keys.low, 0)[0], (*(keys.high or ()), np.iinfo(np.uint32).max)[0]
    chosen = np.arange(len(events.at))
    if kind.adjacent:
        nearest = events.ids[events.at - 1]
        chosen = chosen[(low <= nearest) & (nearest <= high)]
    events = events.choose(chosen)
    parts = [Pairs(np.empty((0, kind.width + 1), np.uint32), chosen[:0])]
    for batch in kind.batches(events, _BATCH):
        found, event = kind.extract(events.choose(batch))
        near = (low <= found[:, 0]) & (found[:, 0] <= high) if kind.width else slice(None)
        parts.append(Pairs(found[near], chosen[batch][event[near]]))
    found, event = map(np.concatenate, zip(*parts, strict=True))
    order = sorted_order(found, range(kind.width))
    return Pairs(found[order], event[order])


def _touch(level: Level, coder: Coder, pairs: Pairs) -> Touched:
    start, row_codes, pair_codes = coder.code(level)
    rows, owned = level.rows, level.owned
    first = int(np.searchsorted(rows.starts, level.first_owned))
    row, pair = rows.find(pairs.keys)
    used = row >= first
    hit = used & (pair != MISSING)
    classes, class_of = factorize(rows.row_of_pairs()[owned] << 32 | pair_codes[owned])
    return Touched(
        Terms.singles(
            row_codes[row[hit]], pair_codes[pair[hit]], start[pair[hit]], pairs.event[hit]
        ),
        Terms.of(
            row_codes[first:],
            np.bincount((classes >> 32) - first, minlength=len(rows) - first),
            classes & 0xFFFFFFFF,
            np.bincount(class_of, start[owned]),
            pairs.event[used],
            row[used] - first,
        ),
    )
