import numpy as np
import pytest

import snm
from snm.adjust.default_held_out import dataset
from snm.adjust.default_held_out import learner as held_out
from snm.adjust.default_held_out.terms import draw_terms
from snm.network.adjustment import BIAS, LINES, OFFSET, OUTPUT, TOTAL_FIELD, UNITS, Coded
from snm.tables.rows import MISSING, Found
from tests import reference
from tests.support import babble, manifest_of, mixed_config, stored, words_of


def random_rows(rng, sizes):
    coded = Coded.empty(np.cumsum([0, *sizes]), rng.exponential(size=sum(sizes)) ** 2)
    for fields in (coded.rows, coded.pairs):
        fields[:] = rng.integers(-20, 20, fields.shape)
    return coded


def test_the_network_is_its_formula():
    rng = np.random.default_rng(0)
    coded = random_rows(rng, [1, 5, 2])
    network = rng.normal(0, 0.03, (2, LINES, UNITS)).astype(np.float32)
    fields, own = np.hstack([coded.rows.repeat([1, 5, 2], 0), coded.pairs]), network[1]
    adjustment = np.maximum(fields @ own[:BIAS] + own[BIAS], 0) @ own[OUTPUT] + own[OFFSET, 0]
    assert coded.adjusted(network, 1) == pytest.approx(coded.masses * np.exp(adjustment), rel=1e-5)


@pytest.mark.parametrize("hit", [MISSING, 3, 20, 42])
def test_a_sample_has_the_hit_and_each_pair_its_mass_on_average(hit):
    coded, uses = random_rows(np.random.default_rng(1), [3, 40]), 20_000
    coded.pairs[:, 0] = np.arange(43)
    found = Found(np.ones(uses, np.int64), np.full(uses, hit))
    terms = draw_terms(coded, found, np.arange(uses) << 32, np.full(uses, 8))
    assert terms.sizes.max() <= 9
    assert np.add.reduceat(terms.masses, terms.starts[:-1]) == pytest.approx(coded.masses[3:].sum())
    means = np.bincount(terms.pairs[:, 0], terms.masses, 43) / uses
    assert means == pytest.approx([0, 0, 0, *coded.masses[3:]], abs=0.1)
    if hit != MISSING:
        assert (terms.pairs[terms.starts[:-1], 0] == hit).all()
        assert means[hit] == pytest.approx(coded.masses[hit])


@pytest.fixture
def fitted(train, monkeypatch):
    """A model fitted on held-out text alone, with whole rows; its tested events; its network."""
    seen, take = {}, held_out.Learner.take

    def spy(self, phase, on_chunk):
        gain = take(self, phase, on_chunk)
        seen.update(chunks=list(map(self._chunks, phase.tested)), network=self.network)
        return gain

    def fitted(**settings):
        config = mixed_config(estimator="held-out", **settings)
        model = train(babble(0) + "<unk>", heldout=DEV, config=config, _task_size=400)
        assert manifest_of(model)["fit"]["events"]
        return model, config, seen["chunks"], seen["network"]

    monkeypatch.setattr(held_out.Learner, "take", spy)
    monkeypatch.setattr(dataset, "DRAWS", 64)
    return fitted


DEV = babble(1, 300)


def test_it_is_that_of_the_stored_model(fitted):
    model, config, chunks, network = fitted()
    values, events = stored(model, "value"), list(reference.events(DEV, words_of(model)))
    tested = [event for i, event in enumerate(events) if i // (len(events) // 120) % 5 == 0]
    expected = np.log([reference.probability(config, values, *event) for event in tested])
    assert np.concatenate([c.logs(network) for c in chunks]) == pytest.approx(expected, abs=1e-4)


def test_with_recalled_rows_and_classes(fitted):
    model, _, chunks, network = fitted(cache=30, classes=[{"context": 2}])
    loaded, logs = snm.load(model), np.concatenate([chunk.logs(network) for chunk in chunks])
    (_, expected), *_ = loaded.score_stream([loaded.encoder.encode_lines(DEV.split("\n"), None)])
    tested = np.arange(len(expected)) // (len(expected) // 120) % 5 == 0
    assert logs == pytest.approx(expected[tested] * np.log(10), abs=1e-4)


def test_the_gradient(fitted):
    *_, (chunk, *_), network = fitted(cache=30)
    network[-1, TOTAL_FIELD] = 0  # The total that the cache sees is taken as given.
    gradient, rng = chunk.gradient(network, range(len(chunk.weights))), np.random.default_rng(0)
    for kind in range(len(network)):
        step = np.zeros_like(network)
        step[kind] = np.sign(gradient[kind]) * rng.uniform(0, 1e-5, network.shape[1:])
        step[-1, TOTAL_FIELD] = 0
        up, down = (chunk.logs(network + s) @ chunk.weights for s in (step, -step))
        assert (gradient * step).sum() == pytest.approx((up - down) / 2, rel=0.05, abs=1e-4)
