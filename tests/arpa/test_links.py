import numpy as np
import pytest

from snm.arpa.backoff import BackoffModel
from snm.arpa.linked import LinkedModel, Listed, Listing, link, spell
from snm.tables.columns import Scratch
from snm.tables.rows import MISSING
from tests.arpa.models import random_model


def places(model):
    return {(): 0} | {
        tuple(ngram): i for rows in model.orders for i, ngram in enumerate(rows.keys.tolist())
    }


def thinned(seed):
    whole, random = random_model(seed, 5), np.random.default_rng(seed)
    higher = [rows.take_pairs(random.random(len(rows.keys)) < 0.5) for rows in whole.orders[1:]]
    return BackoffModel(whole.vocabulary, [whole.orders[0], *higher])


def shuffled(model):
    orders = [Listing.empty(n + 1, Scratch(200)) for n in range(len(model.orders))]
    for listing, rows in zip(orders, model.orders, strict=True):
        rows = rows.take_pairs(np.random.default_rng(0).permutation(len(rows.keys)))
        listing.add(rows.keys, rows["log10"], rows["backoff"])
    return Listed(orders)


@pytest.mark.parametrize("seed", range(4))
def test_closing_adds_what_is_lacking_and_links_find_it(seed):
    given = places(model := thinned(seed))
    assert set(places(model.with_prefixes())) == {n[:j] for n in given for j in range(6)}
    linked = LinkedModel.of(model.vocabulary, shuffled(model))
    found = places(closed := BackoffModel.of(linked))
    assert set(found) == {n[i:j] for n in given for i in range(6) for j in range(6)}
    for order, (rows, own) in enumerate(zip(closed.orders, linked.orders, strict=True), 1):
        assert rows["log10"] == pytest.approx(model.log10(rows.keys))
        assert rows["backoff"] == pytest.approx(model.backoffs(rows.keys))
        links, ngrams = closed.links(order), list(map(tuple, rows.keys.tolist()))
        prefixes, suffixes = ([found[n[part]] for n in ngrams] for part in np.s_[:-1, 1:])
        assert links.prefixes.tolist() == own.contexts.read().tolist() == prefixes
        assert links.suffixes.tolist() == own.suffixes.read().tolist() == suffixes
    for order, rows in enumerate(model.orders[1:], 2):
        prefixes = [given.get(tuple(ngram[:-1]), MISSING) for ngram in rows.keys.tolist()]
        assert model.links(order).prefixes.tolist() == prefixes
        assert model.suffix_log10(order) == pytest.approx(model.log10(rows.keys[:, 1:]))


def test_keys_that_run_backwards_hold_the_same_model():
    model = thinned(7)
    forwards = BackoffModel.of(LinkedModel.of(model.vocabulary, shuffled(model)))
    orders = link(shuffled(model), len(model.vocabulary), backwards=True)
    for order, (rows, own) in enumerate(zip(forwards.orders, orders, strict=True), 1):
        words = np.array([column.read() for column in spell([o.keys for o in orders[:order]])])
        assert words.T.tolist() == sorted(rows.keys[:, ::-1].tolist())
        assert own.log10.read() == pytest.approx(model.log10(words[::-1].T))
