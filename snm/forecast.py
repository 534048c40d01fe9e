"""Forecast a run's entries, disk, memory and time from a sample of its text.

The distinct pairs of a type grow with the text as a power, whose exponent is the share of pairs
seen once. That share is measured on the sample and on a quarter of it, and its trend is carried on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out.passages import most_events
from snm.adjust.leave_one_out.estimator import BYTES_PER_WEIGHT
from snm.config import Config, Estimator
from snm.errors import SnmError
from snm.features import AnyFeatureType, NGram
from snm.storage.stores.store import FileInfo
from snm.tables.counting import as_rows
from snm.tables.records import ONE, sum_records
from snm.tables.table import encode_shard
from snm.text.blocks import Events, Tokens, find_events, join
from snm.text.encoding import encode_piece, word_counts
from snm.text.ids import MARKS
from snm.text.options import TextFormat
from snm.text.sampling import sample_text
from snm.text.vocabulary import BYTES_PER_WORD, build_vocabulary, choose_words, sum_counts
from snm.words.class_counts import CELLS

_SAMPLE_PAIRS = 16_000_000
_SAMPLE_TOKENS = 400_000, 3_000_000

# These are core-seconds, busy or not, measured on the slow host of docs/benchmarks.md.
_SECONDS_PER_TOKEN = 0.7e-6
_SECONDS_PER_PAIR = 0.3e-6
_SECONDS_PER_ENTRY = 1.4e-6
_SECONDS_PER_OBSERVATION = 1.0e-6  # This one was measured on a faster host.
_SECONDS_PER_LINE = 0.9e-6
_SECONDS_PER_TERM = 30e-6

_BYTES_PER_TERM = 300
"""This covers the fields of a row, and those of about a dozen of its pairs."""

GROUP_PAIRS_PER_TOKEN = 6
"""Types are counted in groups of this weight, which bounds the temporary files."""


@dataclass(frozen=True)
class Forecast:
    tokens: int
    sampled_tokens: int
    vocabulary: int
    entries: int
    model_bytes: int
    arpa_bytes: int | None
    peak_disk_bytes: int
    """This includes temporary files, and the ARPA file if one is written."""
    least_memory_bytes: int
    core_hours: float


class _Table(NamedTuple):
    kind: AnyFeatureType
    pairs: float
    """This counts occurrences of pairs, while `entries` counts distinct pairs."""
    entries: float
    run_records: float
    bytes_each: float
    exponent: float
    """This is the exponent of growth at the full size of the text."""

    def reaching(self, count: int) -> float:
        """Estimate how many entries occur at least `count` times."""
        # Of the entries that reach a count of k, a share of exponent / k stops there.
        gamma, rest = math.lgamma, 1 - self.exponent
        return self.entries * math.exp(gamma(count - 1 + rest) - gamma(rest) - gamma(count))


def forecast(
    files: Sequence[FileInfo],
    form: TextFormat,
    config: Config,
    types: Sequence[AnyFeatureType],
    estimator: Estimator,
    arpa: bool,
    tokens: int | None = None,
) -> Forecast:
    """Forecast a run on these files or, given `tokens`, on that much text of the same kind."""
    active = sum(kind.usually_active for kind in types)
    wanted = int(np.clip(_SAMPLE_PAIRS / active, *_SAMPLE_TOKENS))
    pieces, found = sample_text(files, form, config.spelling, wanted)
    counts = sum_counts([word_counts(piece) for piece in pieces])
    if not len(counts):
        raise SnmError("The text holds no words. Give text, one sentence a line.")
    vocabulary = build_vocabulary([counts], config.vocab_size, None, 0, 0)
    sample = join(encode_piece(piece, vocabulary.encode(piece.words), []) for piece in pieces)
    events = find_events(Tokens(sample.ids, np.ones(len(sample.ids), np.uint32)))
    events = events._replace(classes=np.arange(len(vocabulary)).astype(np.uint8))
    total = tokens or found
    scale = max(total / len(events.at), 1.0)
    tables = [_measure(kind, events, scale) for kind in types]
    if scale > 1:
        words = min(tables[0].reaching(config.min_count), config.vocab_size or math.inf)
    else:
        words = len(MARKS) + len(choose_words(counts, config.min_count, config.vocab_size, None))
    widen = math.log(tables[0].entries + 2) / math.log(len(vocabulary) + 2)
    entries = sum(table.entries for table in tables)
    counted = 2.5 * total + sum(table.entries * table.bytes_each * widen for table in tables)
    model = counted + 8 * entries

    ngrams = [table for table in tables if isinstance(table.kind, NGram)]

    def packed(table: _Table) -> float:
        """Returns the bytes in one record of a run, which holds its ids and one number."""
        return ((table.kind.width + 1) * math.log2(words + 1) + 24) / 8

    runs = [ngrams[-1].run_records * packed(ngrams[-1])]
    runs += [
        t.run_records * packed(t) * max(GROUP_PAIRS_PER_TOKEN / t.kind.usually_active, 1)
        for t in tables[len(ngrams) :]
    ]
    peaks = [counted + max(runs), counted + model]
    observations, terms, weights = 0.0, 0.0, CELLS * 24
    if estimator == "held-out":
        terms = active * min(most_events(config, active), total / 10)
        peaks.append(counted + terms * _BYTES_PER_TERM)
    if estimator == "leave-one-out":
        share = min(config.leave_one_out.events / total, 1)
        observations = share * sum(table.pairs for table in tables)
        peaks.append(counted + share * sum(t.pairs * (4 * t.kind.width + 12 + 16) for t in tables))
        weights = config.leave_one_out.weights * BYTES_PER_WEIGHT
    letters = np.average(np.diff(vocabulary.spellings[1])[3:], weights=vocabulary.counts[3:]) + 1.2
    lines = sum(
        t.entries * (10 + 7 * (t is not ngrams[-1]) + letters * (t.kind.width + 1)) for t in ngrams
    )
    seconds = total * _SECONDS_PER_TOKEN + entries * _SECONDS_PER_ENTRY
    seconds += sum(t.pairs for t in tables[len(ngrams) - 1 :]) * _SECONDS_PER_PAIR
    seconds += observations * _SECONDS_PER_OBSERVATION + terms * _SECONDS_PER_TERM
    if arpa:
        # The local runner deletes each order's sorted runs once its lines are written.
        peaks.append(model + lines + ngrams[-1].entries * packed(ngrams[-1]))
        seconds += entries * _SECONDS_PER_LINE
    return Forecast(
        total,
        len(events.at),
        round(words),
        round(entries),
        round(model),
        round(lines) if arpa else None,
        round(max(peaks)),
        round(weights + words * BYTES_PER_WORD),
        float(seconds) / 3600,
    )


def _measure(kind: AnyFeatureType, events: Events, scale: float) -> _Table:
    shares = []
    for part in (events.choose(slice(len(events.at) // 4)), events):
        keys = kind.extract(part).keys
        rows = as_rows(sum_records(keys, range(kind.width + 1), [ONE]), kind.width)
        shares.append(
            np.clip(np.count_nonzero(rows["count"] == 1) / max(len(rows.keys), 1), 1e-3, 1 - 1e-4)
        )
    small, large = np.log(shares) - np.log1p(-np.array(shares))
    steps = (np.arange(32) + 0.5) / 32 * math.log(scale)
    exponents = 1 / (1 + np.exp(-(large + min(large - small, 0) / math.log(4) * steps)))
    size = len(encode_shard(kind, rows, False)[0]) if len(rows) else 0
    distinct = len(rows.keys)
    return _Table(
        kind,
        len(keys) * scale,
        distinct * scale ** exponents.mean(),
        distinct * scale,
        size / max(distinct, 1),
        exponents[-1],
    )
