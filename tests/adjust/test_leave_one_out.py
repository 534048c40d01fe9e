import math
from collections import Counter, defaultdict

import numpy as np
import pyarrow.parquet as pq
import pytest

from snm.adjust.leave_one_out import meta_features as meta
from snm.adjust.leave_one_out.event_sample import EventSample
from snm.features.types import feature_types
from snm.kernels import hashing
from snm.kernels.hashing import fingerprint
from tests import reference
from tests.support import babble, manifest_of, mixed_config, stored


def conjoin(first, second):
    return hashing.conjoin(np.uint64(first), np.uint64(second))


def buckets(count):
    log = math.log2(count)
    return {int(log): 1 - log % 1, int(log) + 1: log % 1}


def meta_features(feature, target, total, count, size):
    """{slot: value}, grown as the paper grows them."""
    kind = identity = fingerprint(feature[0])
    for word in feature[1]:
        identity = conjoin(identity, fingerprint(word))
    stems = [(0, 1), (conjoin(kind, identity >> 8), 1), (kind, 1)]
    stems += [(conjoin(meta._COUNT_SALT, k), weight) for k, weight in buckets(total).items()]
    stems += [(conjoin(stem, fingerprint(target)), weight) for stem, weight in stems]
    values = Counter()
    for stem, weight in stems:
        slot = (stem >> 32) * (size - meta.BUCKETS) >> 32
        if stem:
            values[stem, slot] += weight
        for k, share in buckets(count).items():
            values[stem, slot + 1 + k] += weight * share
    return values


def factor(theta, values):
    return math.exp(sum(theta[slot] * value for (_, slot), value in values.items()))


def fit(config, text, words, counts):
    """AdaGrad on (4.15). Features of an event step one after another, from the same weights."""
    settings, size = config.leave_one_out, config.leave_one_out.weights
    events = list(reference.events(text, words))
    places = EventSample(len(events), settings.events, config.seed).places(0, len(events))
    limit = (min(settings.events, len(events)) << len(events).bit_length()) // len(events)
    types = [kind.name for kind in feature_types(config)]
    theta, squares = defaultdict(float), defaultdict(float)

    def in_order(feature):
        identity = fingerprint(feature[0])
        for word in feature[1]:
            identity = conjoin(identity, fingerprint(word))
        return types.index(feature[0]), identity

    for index in np.argsort(places)[: np.count_nonzero(places < limit)]:
        earlier, context, target = events[index]
        terms = []
        for feature in sorted(reference.features(config, earlier, context), key=in_order):
            total, count = counts[feature].total(), counts[feature][target]
            if total > 1:
                plus = (
                    meta_features(feature, target, total - 1, count - 1, size) if count > 1 else {}
                )
                minus = meta_features(feature, target, total - 1, count, size)
                m_plus = factor(theta, plus) * (count - 1) / (total - 1)
                m_minus = factor(theta, minus) * count / (total - 1)
                terms.append((plus, m_plus, minus, -(total - count) / count * m_minus))
        y = sum(term[1] for term in terms)
        for plus, m_plus, minus, down in terms:
            gradient = defaultdict(float)
            for key, value in plus.items():
                gradient[key] += value * (1 / y - 1) * m_plus
            for key, value in minus.items():
                gradient[key] += value * down
            for (_, slot), g in gradient.items():
                squares[slot] += g * g
                theta[slot] += settings.learning_rate * g / math.sqrt(1 + squares[slot])
    return theta


@pytest.mark.parametrize("events", [150, 10_000])
def test_weights_and_values_equal_the_reference(train, events):
    size = 1 << 20
    text, config = babble(3, 40), mixed_config(leave_one_out={"weights": size, "events": events})
    model = train(text, config=config, _task_size=300)
    words = reference.vocabulary(text)
    counts = reference.count(config, text, words)
    theta = fit(config, text, words, counts)
    weights = pq.read_table(model / manifest_of(model)["fit"]["weights"]["path"]).to_pydict()
    found = dict(zip(weights["slot"], weights["weight"], strict=True))
    assert max(map(abs, found.values())) > 0.1
    assert max(abs(found.get(slot, 0) - theta[slot]) for slot in {*found, *theta}) < 1e-4
    for feature, row in stored(model, "value").items():
        total = counts[feature].total()
        expected = {
            target: factor(theta, meta_features(feature, target, total, count, size))
            * count
            / total
            for target, count in counts[feature].items()
        }
        if feature == ("1-gram", ()):
            share = sum(expected.values()) * len(expected) / total / (len(words) - 1)
            expected = {word: expected.get(word, 0) + share for word in words if word != "<s>"}
        assert row == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("count", "bucket"), [(1, 0), (2, 1), (4, 2), (1024, 10)])
def test_a_power_of_two_has_full_weight(count, bucket):
    assert meta.buckets(float(count)) == (bucket, 0.0)


def test_the_sample_is_a_seeded_permutation():
    places = EventSample(1000, 100, 0).places(0, 1024)
    assert sorted(places) == list(range(1024))
    assert places[500:].tolist() == EventSample(1000, 100, 0).places(500, 524).tolist()
    assert places.tolist() != EventSample(1000, 100, 1).places(0, 1024).tolist()
    assert abs(np.corrcoef(places, np.arange(1024))[0, 1]) < 0.1
