"""Fit the paper's estimator by AdaGrad on the leave-one-out Poisson loss, and adjust values.

For an event with target t, and each active feature f with the event taken out of its counts:

    M⁺ = exp(A(f, t, C[f]−1, C[f,t]−1)) · (C[f,t]−1) / (C[f]−1)
    M⁻ = exp(A(f, t, C[f]−1, C[f,t]))   ·  C[f,t]    / (C[f]−1)
    gradient = (1/ΣM⁺ − 1) · M⁺  −  (C[f] − C[f,t]) / C[f,t] · M⁻        (4.15)
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snm import limits
from snm.adjust.leave_one_out import meta_features as meta
from snm.adjust.leave_one_out.meta_features import IDENTITY_BITS, STEMS, buckets, weigh, weigh_count
from snm.adjust.leave_one_out.weights import LARGEST_ADJUSTMENT
from snm.config import LeaveOneOut
from snm.features.base import FeatureType
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.kernels.hashing import fingerprint
from snm.tables.branch import Level

BYTES_PER_WEIGHT = 8
_AHEAD = 8
"""A weight's cache line is prefetched this many pairs before it is used."""


class _Hashes(NamedTuple):
    types: Array
    words: Array


class AdaGrad:
    """It learns from sorted observations, in batches of whole events."""

    def __init__(self, settings: LeaveOneOut, types: Sequence[FeatureType], words: Array) -> None:
        self._settings = settings
        self._hashes = _Hashes(np.array([fingerprint(t.name) for t in types], np.uint64), words)
        self._state = np.zeros(2 * settings.weights, np.float32)
        """Each weight is followed by the sum of its squared gradients."""
        self.events = 0

    @property
    def weights(self) -> Array:
        return self._state[::2]

    def learn(self, observations: Array) -> None:
        names = observations[:, :2].view(np.uint64)[:, 0]
        starts = np.flatnonzero(np.concatenate([[True], names[1:] != names[:-1], [True]]))
        if len(observations):
            rate, floor = self._settings.learning_rate, self._settings.initial_accumulator
            _learn(observations, starts, self._hashes, self._state, float(rate), float(floor))
            self.events += len(starts) - 1


class LeaveOneOutValues:
    """It computes M[f,t] = exp(A(f,t)) · C[f,t] / C[f] (4.7)"""

    def __init__(self, weights: Array, words: Array) -> None:
        self._weights, self._words = weights, words

    def values(self, level: Level) -> Array:
        rows = level.rows
        values = np.empty(len(rows.keys))
        hashes = _Hashes(np.array([fingerprint(level.table.type.name)], np.uint64), self._words)
        totals = rows.sums(rows["count"])
        _adjust(rows.keys, rows.starts, rows["count"], totals, hashes, self._weights, values)
        if level.parent is None:
            # All words share Witten and Bell's estimate of how often a word is new.
            seen = np.count_nonzero(rows["count"])
            values += rows.sums(values)[0] * seen / totals[0] / len(values)
        return values


@inline
def _exp(adjustment: float) -> float:
    return math.exp(min(max(adjustment, -LARGEST_ADJUSTMENT), LARGEST_ADJUSTMENT))


@inline
def _as_float(bits: np.uint32) -> float:
    return float(np.uint32(bits).view(np.float32))


@kernel
def _step(
    state: Array,
    slots: Array,
    line: int,
    upper: float,
    shift: int,
    slope: float,
    rate: float,
    floor: float,
) -> None:
    """Ascend on the stems (`shift` 0) or on their conjunctions with one bucket."""
    for stem in range(STEMS):
        gradient = np.float32(slope * meta.stem_value(stem, upper))
        if gradient and (stem or shift):
            at = np.uint64(2 * (slots[line, stem] + shift))
            squares = state[at + np.uint64(1)] + gradient * gradient
            state[at + np.uint64(1)] = squares
            state[at] += np.float32(rate) * gradient / np.sqrt(np.float32(floor) + squares)


@kernel
def _learn(
    observations: Array, starts: Array, hashes: _Hashes, state: Array, rate: float, floor: float
) -> None:
    ring = 1
    for event in range(len(starts) - 1):
        while ring < starts[event + 1] - starts[event] + _AHEAD:
            ring *= 2
    slots, stems = np.empty((ring, STEMS), np.int64), np.empty(STEMS // 2, np.uint64)
    uppers, plus, minus = np.empty(ring), np.empty(ring), np.empty(ring)
    counts, rests = np.empty((ring, 2), np.int64), np.empty((ring, 2))
    ready = 0
    for event in range(len(starts) - 1):
        while ready < min(starts[event + 1] + _AHEAD, len(observations)):
            line = ready & (ring - 1)
            named = np.uint64(observations[ready, 2]) << np.uint64(32) | observations[ready, 3]
            type_hash = hashes.types[named >> np.uint64(IDENTITY_BITS)]
            bucket, uppers[line] = buckets(_as_float(observations[ready, 4]) - 1)
            meta.put_row_stems(
                stems, named & np.uint64((1 << IDENTITY_BITS) - 1), type_hash, bucket
            )
            target = hashes.words[observations[ready, 1] & (limits.VOCABULARY - 1)]
            meta.put_slots(slots, line, stems, target, len(state) // 2)
            count = _as_float(observations[ready, 5])
            counts[line, 0], rests[line, 0] = buckets(max(count - 1, 1.0))
            counts[line, 1], rests[line, 1] = buckets(count)
            for stem in range(1, STEMS):
                prefetch(state, 2 * slots[line, stem])
                prefetch(state, 2 * (slots[line, stem] + counts[line, 1] + 2))
            ready += 1

        predicted = 0.0
        for i in range(starts[event], starts[event + 1]):
            line = i & (ring - 1)
            total, count = _as_float(observations[i, 4]), _as_float(observations[i, 5])
            shared = weigh(state, 2, slots, line, uppers[line], 0)
            plus[line] = minus[line] = 0.0
            if count > 1:
                own = weigh_count(
                    state, 2, slots, line, uppers[line], counts[line, 0], rests[line, 0]
                )
                plus[line] = _exp(shared + own) * (count - 1) / (total - 1)
                predicted += plus[line]
            if count < total:
                own = weigh_count(
                    state, 2, slots, line, uppers[line], counts[line, 1], rests[line, 1]
                )
                minus[line] = _exp(shared + own) * (total - count) / (total - 1)

        for i in range(starts[event], starts[event + 1]):
            line = i & (ring - 1)
            up = (1 / predicted - 1) * plus[line] if plus[line] else 0.0
            down = -minus[line]
            _step(state, slots, line, uppers[line], 0, up + down, rate, floor)
            # The two terms reach three buckets at most. One that both reach takes a single step.
            low = counts[line, 0]
            for bucket in range(low, low + 3):
                slope = 0.0
                for term in range(2):
                    away = bucket - counts[line, term]
                    weight = 1 - rests[line, term] if away == 0 else rests[line, term] * (away == 1)
                    slope += weight * (down if term else up)
                if slope:
                    _step(state, slots, line, uppers[line], bucket + 1, slope, rate, floor)


@kernel
def _adjust(
    keys: Array,
    starts: Array,
    counts: Array,
    totals: Array,
    hashes: _Hashes,
    weights: Array,
    values: Array,
) -> None:
    ring = 2 * _AHEAD
    slots, stems = np.empty((ring, STEMS), np.int64), np.empty(STEMS // 2, np.uint64)
    uppers, row_totals = np.empty(ring), np.empty(ring)
    row, upper = -1, 0.0
    for ready in range(len(keys) + _AHEAD):
        if ready < len(keys):
            if ready == starts[row + 1]:
                row += 1
                bucket, upper = buckets(totals[row])
                feature = meta.identity(keys, ready, hashes.types[0], hashes.words)
                meta.put_row_stems(stems, feature, hashes.types[0], bucket)
            line = ready & (ring - 1)
            uppers[line], row_totals[line] = upper, totals[row]
            meta.put_slots(slots, line, stems, hashes.words[keys[ready, -1]], len(weights))
            for stem in range(1, STEMS):
                prefetch(weights, slots[line, stem])
        if ready >= _AHEAD:
            pair = ready - _AHEAD
            line = pair & (ring - 1)
            bucket, rest = buckets(float(max(counts[pair], 1)))
            adjustment = weigh(weights, 1, slots, line, uppers[line], 0)
            adjustment += weigh_count(weights, 1, slots, line, uppers[line], bucket, rest)
            values[pair] = _exp(adjustment) * counts[pair] / row_totals[line]
