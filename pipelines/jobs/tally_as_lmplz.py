"""Repeat a slip of KenLM's `lmplz`, so that Kneser-Ney gives its numbers on any text.

It takes a manifest with blocks and n-gram counts.
It gives the same, with the counts of counts from which `lmplz` estimates its discounts.

Below the top order it tallies continuation counts, but for the last n-gram of each order the plain
count. It sorts by the last word first, and words by their first occurrence. The text's newest word
seldom repeats, so this shows mostly in models of characters or phones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from snm.kernels.compiled import Array
from snm.tables.manifest import Manifest
from snm.text.blocks import Block, BlockInContext, in_context, read_block
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps


class TallyAsLmplz(Steps):
    def __init__(self, job: Job) -> None:
        super().__init__(RankWords(job), MoveTallies(job))


class _Ranked(NamedTuple):
    manifest: Manifest
    ranks: Array
    """It holds each word's rank by first occurrence, with `<s>` the lowest."""


def _in_order_of_appearance(ids: Array) -> Array:
    return ids[np.sort(np.unique(ids, return_index=True)[1])]


class RankWords(Step[Manifest, Block, Array, _Ranked]):
    def plan(self, state: Manifest) -> list[Block]:
        return state.blocks

    def work(self, task: Block) -> Array:
        ids = read_block(task).ids
        return _in_order_of_appearance(ids[(ids > END) & (ids != DOCUMENT_END)])

    def collect(self, state: Manifest, results: list[Array]) -> _Ranked:
        words = _in_order_of_appearance(np.concatenate(results))
        ranks = np.zeros(state.vocabulary_size, np.int64)
        ranks[words] = np.arange(1, len(words) + 1)
        return _Ranked(state, ranks)


class _Task(NamedTuple):
    block: BlockInContext
    word: int
    order: int


class MoveTallies(Step[_Ranked, _Task, Array, Manifest]):
    def plan(self, state: _Ranked) -> Iterator[_Task]:
        word, order = int(state.ranks.argmax()), state.manifest.config.order
        return (_Task(block, word, order) for block in in_context(state.manifest.blocks))

    def work(self, task: _Task) -> Array:
        """Returns the n-grams that end in the word, last word first, padded with `<s>`."""
        events = task.block.read()
        at = events.at[events.targets == task.word, None]
        return events.ids[at - np.minimum(np.arange(task.order), events.depth[at])]

    def collect(self, state: _Ranked, results: list[Array]) -> Manifest:
        ngrams, tables = np.concatenate(results), list(state.manifest.tables)
        for column, table in enumerate(tables[:-1]):
            last = ngrams[state.ranks[ngrams[:, column]].argmax(), column]
            if last == BEGIN:
                break
            ngrams = ngrams[ngrams[:, column] == last]
            continuation = len(np.unique(ngrams[:, column + 1]))
            tallies = [
                tally + (count == len(ngrams)) - (count == continuation)
                for count, tally in enumerate(table.counts_of_counts["continuation"], 1)
            ]
            tables[column] = msgspec.structs.replace(
                table, counts_of_counts=table.counts_of_counts | {"continuation": tallies}
            )
        return state.manifest.with_(tables=tables)
