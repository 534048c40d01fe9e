"""Gather the terms of a dataset's events. They do not depend on where the branches were cut."""

from collections.abc import Iterator

import numpy as np

from snm.adjust.default_held_out.count_fields import Coder
from snm.adjust.default_held_out.dataset import NO_TURN, Dataset
from snm.adjust.default_held_out.subtraction import LeftOut, walk_without
from snm.adjust.default_held_out.terms import TURN_SHIFT, TYPE_SHIFT, Terms, draw_terms
from snm.network.recall import Recall
from snm.network.word_fields import WordFields
from snm.tables.branch import Branch
from snm.tables.rows import MISSING, Found

_RECALL_DRAWS = 3
"""A recalled row gets this many times the draws of a counted row, whose masses guide better."""


def counted_terms(
    branch: Branch, left_out: LeftOut, dataset: Dataset, words: WordFields
) -> Iterator[Terms]:
    coder = Coder(words)
    for level, uses, (row, pair) in walk_without(branch, left_out, dataset):
        coded, first = coder.code(level), np.searchsorted(level.rows.starts, level.first_owned)
        if level.parent is None:  # Words with no count stay out of the fit.
            seen = level.rows["count"] > 0
            coded = coded._replace(masses=coded.masses * seen)
            pair = np.where(seen[pair], pair, MISSING)
        turn = dataset.turn[uses.event]
        own = (row >= (first if level.parent else 0)) & (turn != NO_TURN)
        names = turn << TURN_SHIFT | level.index << TYPE_SHIFT | uses.place << 1
        found, draws = Found(row[own], pair[own]), dataset.draws[uses.event[own]]
        yield draw_terms(coded, found, names[own], draws)


def recalled_terms(
    recall: Recall, kind: int, chunk: int, dataset: Dataset, words: WordFields
) -> Iterator[Terms]:
    turn = dataset.turn
    events = np.flatnonzero((dataset.chunks[chunk] <= turn) & (turn < dataset.chunks[chunk + 1]))
    for batch, (coded, _, hits) in recall.rows(dataset.events.choose(events), words):
        row = np.flatnonzero(np.diff(coded.starts))
        chosen = events[batch][row]
        names = turn[chosen] << TURN_SHIFT | kind << TYPE_SHIFT
        yield draw_terms(coded, Found(row, hits[row]), names, _RECALL_DRAWS * dataset.draws[chosen])
