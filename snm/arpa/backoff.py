"""Hold the back-off model of an ARPA file in memory, and compute on it.

Each order is `Rows` whose keys are n-grams in reading order, sorted, with the columns `log10` and
`backoff`. Every word of the vocabulary is a unigram, and every n-gram's prefix is there.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from snm.arpa.linked import LinkedModel
from snm.arpa.links import Links, row_keys
from snm.kernels.compiled import Array
from snm.tables.records import sum_records
from snm.tables.rows import MISSING, Rows
from snm.text.ids import BEGIN
from snm.text.vocabulary import Vocabulary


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
    def of(cls, model: LinkedModel) -> "BackoffModel":
        """Load a linked model, and so one in which every n-gram's suffix is there too."""
        parts = (zip(*model.blocks(n), strict=True) for n in range(1, len(model.orders) + 1))
        return cls(model.vocabulary, [order_of(*map(np.concatenate, part)) for part in parts])

    @property
    def counts(self) -> list[int]:
        return [len(order.keys) for order in self.orders]

    def blocks(self, order: int) -> Iterator[tuple[Array, Array, Array]]:
        rows = self.orders[order - 1]
        yield rows.keys, rows["log10"], rows["backoff"]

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

    def with_prefixes(self) -> "BackoffModel":
        """Add each n-gram's missing prefix, at the probability that back-off gave it."""
        orders = list(self.orders)
        while len(orders) > 1 and not len(orders[-1].keys):
            orders.pop()
        for below in range(len(orders) - 2, 0, -1):
            needed = row_keys(orders[below + 1])
            if len(added := needed[self.find(needed) == MISSING]):
                keys = distinct([orders[below].keys, added])
                orders[below] = order_of(keys, self.log10(keys), self.backoffs(keys))
        return BackoffModel(self.vocabulary, orders)

    def explicit_masses(self, order: int) -> tuple[Array, Array, Array]:
        """Returns for each context of an order its place in the order below, the probability of the
        words that follow it explicitly, and that of the same words after its suffix."""
        rows = self.orders[order - 1]
        predicted = rows.targets != BEGIN
        own, lower = (
            rows.sums(10**logs * predicted) for logs in (rows["log10"], self.suffix_log10(order))
        )
        return self.links(order).contexts, own, lower

    def totals(self) -> list[Array]:
        """Returns each context's total, by order from the empty one. No suffix may be missing."""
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
        """Scale each context to sum to one, keeping its ratios. No suffix may be missing."""
        totals = [np.log10(total) for total in self.totals()]
        numbers = []
        for order, rows in enumerate(self.orders, 1):
            links, backoff = self.links(order), np.zeros(len(rows.keys))
            if order < len(self.orders):
                backoff = rows["backoff"] + totals[order - 1][links.suffixes] - totals[order]
            numbers.append((rows["log10"] - totals[order - 1][links.prefixes], backoff))
        return self._with_numbers(numbers)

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
