"""Hold the back-off model of an ARPA file in memory, and compute on it.

Each order is `Rows` whose keys are n-grams in reading order, sorted, with the columns `log10` and
`backoff`. Every word of the vocabulary is a unigram, and every n-gram's prefix is there.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from snm.arpa import lines
from snm.arpa.links import Links, row_keys
from snm.arpa.ngrams import NEVER, UNIT, merge_ngrams, ngram_records, split_backoffs
from snm.kernels.compiled import Array
from snm.tables.branch import cut_branches
from snm.tables.manifest import Manifest
from snm.tables.records import sum_records
from snm.tables.rows import MISSING, Rows
from snm.text.ids import BEGIN, END
from snm.text.vocabulary import Vocabulary

_LEAST_MASS = 1e-9
"""This mass is left for backing off where rounding or a faulty file leaves none."""


def order_of(keys: Array, log10: Array, backoff: Array | None = None) -> Rows:
    columns = {"log10": log10, "backoff": np.zeros(len(keys)) if backoff is None else backoff}
    return Rows.of(np.ascontiguousarray(keys), columns)


def distinct(parts: Sequence[Array]) -> Array:
    """Returns the distinct n-grams in these parts of one order, sorted."""
    return sum_records(np.concatenate(parts), range(parts[0].shape[1]), [])


@dataclass(frozen=True)
class BackoffModel:
    vocabulary: Vocabulary
    orders: list[Rows]
    _links: list[Links] = field(default_factory=list)
    """It caches the links of the lowest orders, as far as they have been asked for."""

    @classmethod
    def of(cls, manifest: Manifest) -> "BackoffModel":
        branches = [
            list(map(split_backoffs, ngram_records(branch)))
            for branch in cut_branches(manifest.tables, 1 << 21)
        ]
        orders: list[Rows] = []
        contexts = None
        for order in range(len(manifest.ngram_counts), 0, -1):
            parts = zip(*(branch[order - 1] for branch in branches), strict=True)
            records, shorter = (merge_ngrams(np.concatenate(part)) for part in parts)
            backoff = None if contexts is None else lines.find_backoffs(records, contexts) / -UNIT
            orders.insert(0, order_of(records[:, :order], records[:, order] / -UNIT, backoff))
            contexts = shorter
        return cls(Vocabulary.load(manifest.vocabulary), orders)

    @property
    def counts(self) -> list[int]:
        return [len(order.keys) for order in self.orders]

    def find(self, ngrams: Array) -> Array:
        return self.orders[ngrams.shape[1] - 1].find(np.ascontiguousarray(ngrams)).pair

    def log10(self, ngrams: Array) -> Array:
        """Returns log10 P of each n-gram's last word given the others, backing off as needed."""
        ngrams = ngrams[:, -len(self.orders) :]
        order, found = ngrams.shape[1], self.find(ngrams)
        logs = pick(self.orders[order - 1]["log10"], found)
        if order > 1 and (missing := found == MISSING).any():
            logs[missing] = self.backoffs(ngrams[missing, :-1]) + self.log10(ngrams[missing, 1:])
        return logs

    def backoffs(self, contexts: Array) -> Array:
        return pick(self.orders[contexts.shape[1] - 1]["backoff"], self.find(contexts))

    def links(self, order: int) -> Links:
        while (done := len(self._links)) < order:
            rows = Rows(self.orders[done].keys, self.orders[done].starts, {})
            self._links.append(self._links[-1].above(rows) if done else Links.of_unigrams(rows))
        return self._links[order - 1]

    def suffix_log10(self, order: int) -> Array:
        """Returns log10 P of each n-gram's last word, given its context less the first word."""
        suffixes = self.links(order).suffixes
        logs = pick(self.orders[order - 2]["log10"], suffixes)
        if (missing := suffixes == MISSING).any():
            logs[missing] = self.log10(self.orders[order - 1].keys[missing, 1:])
        return logs

    def within_sentences(self) -> "BackoffModel":
        """Drop the n-grams that some toolkits pad with `<s>`, or run on past `</s>`."""
        orders = []
        for rows in self.orders:
            kept = np.ones(len(rows.keys), np.bool_)
            for before, word in itertools.pairwise(rows.keys.T):
                kept &= (before != END) & (word != BEGIN)
            orders.append(rows if kept.all() else rows.take_pairs(kept))
        return BackoffModel(self.vocabulary, orders)

    def bounded(self) -> "BackoffModel":
        """Clip all logarithms to ±100, so that probabilities can be computed from them."""
        return self._with_numbers(
            (np.clip(rows["log10"], -100, 100), np.clip(rows["backoff"], -100, 100))
            for rows in self.orders
        )

    def closed(self, suffixes: bool = True) -> "BackoffModel":
        """Add each n-gram's missing prefix and suffix, at the probability that back-off gave it."""
        orders, added = list(self.orders), None
        while len(orders) > 1 and not len(orders[-1].keys):
            orders.pop()
        for below in range(len(orders) - 2, 0, -1):
            rows = self.orders[below + 1]
            needed = [] if added is None else [added[:, :-1], added[:, 1:]][: 1 + suffixes]
            if suffixes:
                links = self.links(below + 2)
                needed.append(rows.keys[rows.starts[:-1][links.contexts == MISSING], :-1])
                needed.append(distinct([rows.keys[links.suffixes == MISSING, 1:]]))
            else:
                needed.append(row_keys(rows))
            added = distinct([part[self.find(part) == MISSING] for part in needed])
            if len(added):
                keys = distinct([orders[below].keys, added])
                orders[below] = order_of(keys, self.log10(keys), self.backoffs(keys))
        is_same = all(new is old for new, old in zip(orders, self.orders, strict=False))
        return BackoffModel(self.vocabulary, orders, self._links[: len(orders) * is_same])

    def explicit_masses(self, order: int) -> tuple[Array, Array, Array]:
        """Returns for each context of an order its place in the order below, the probability of the
        words that follow it explicitly, and that of the same words after its suffix."""
        rows = self.orders[order - 1]
        predicted = rows.targets != BEGIN
        own, lower = (
            rows.sums(10**logs * predicted) for logs in (rows["log10"], self.suffix_log10(order))
        )
        return self.links(order).contexts, own, lower

    def with_new_backoffs(self) -> "BackoffModel":
        """Recompute the back-off weights so that each context sums to one."""
        model = self._with_numbers((r["log10"], np.zeros(len(r.keys))) for r in self.orders)
        for order in range(2, len(self.orders) + 1):
            contexts, own, lower = model.explicit_masses(order)
            ratio = np.maximum(1 - own, _LEAST_MASS) / np.maximum(1 - lower, _LEAST_MASS)
            model.orders[order - 2]["backoff"][contexts] = np.log10(ratio)
        return model

    def totals(self) -> list[Array]:
        """Returns each context's total, by order from the empty one. The model must be `closed`."""
        totals = [np.array([np.sum(10 ** np.delete(self.orders[0]["log10"], BEGIN))])]
        for order in range(2, len(self.orders) + 1):
            below = self.orders[order - 2]
            contexts, own, lower = self.explicit_masses(order)
            total = totals[-1][self.links(order - 1).suffixes]
            total[contexts] = np.maximum(total[contexts] - lower, 0)
            total *= 10 ** below["backoff"]
            total[contexts] += own
            totals.append(total)
        return totals

    def normalised(self) -> "BackoffModel":
        """Scale each context to sum to one, keeping its ratios. The model must be `closed`."""
        totals = [np.log10(total) for total in self.totals()]
        numbers = []
        for order, rows in enumerate(self.orders, 1):
            links, backoff = self.links(order), np.zeros(len(rows.keys))
            if order < len(self.orders):
                backoff = rows["backoff"] + totals[order - 1][links.suffixes] - totals[order]
            numbers.append((rows["log10"] - totals[order - 1][links.prefixes], backoff))
        return self._with_numbers(numbers)

    def write(self, file: BinaryIO, unknown: str) -> None:
        words = lines.Spellings.of(self.vocabulary, unknown).as_they_were_read()
        file.write(lines.header(self.counts))
        for order, rows in enumerate(self.orders, 1):
            records = np.zeros((len(rows.keys), order + 1), np.uint32)
            records[:, :order] = rows.keys
            records[:, order] = np.clip(np.rint(rows["log10"] * -UNIT), 0, 100 * UNIT)
            if order == 1:
                records[BEGIN, order] = NEVER
            backoffs = np.clip(np.rint(rows["backoff"] * -UNIT), -NEVER, NEVER).astype(np.int64)
            file.write(lines.section(order))
            for text in lines.format_lines(
                records, backoffs if order < len(self.orders) else None, words
            ):
                file.write(text)
        file.write(lines.FOOTER)

    def _with_numbers(self, numbers: Iterable[tuple[Array, Array]]) -> "BackoffModel":
        """Returns the same n-grams, with each order's new `log10` and `backoff`."""
        orders = [
            Rows(rows.keys, rows.starts, {"log10": log10, "backoff": backoff})
            for rows, (log10, backoff) in zip(self.orders, numbers, strict=True)
        ]
        return BackoffModel(self.vocabulary, orders, self._links)


def pick(values: Array, found: Array) -> Array:
    """Returns the values at the places found, and 0 where the place is MISSING."""
    return np.where(found == MISSING, 0.0, values[found]) if len(values) else np.zeros(len(found))
