import math
import random
from collections import Counter

import numpy as np
import pytest

from snm.kernels.logarithm import ln, log2
from snm.text.blocks import Tokens, find_events, is_event
from snm.text.ids import BEGIN, END
from snm.words import burstiness, class_counts
from snm.words.exchange import exchange_classes


def stream(sentences):
    return find_events(
        Tokens(np.array([w for s in sentences for w in (BEGIN, *s, END)], np.uint32))
    )


def grammar(seed, sentences=400):
    """Word ids 3 to 26 are in four classes, by their remainder, that follow one another."""
    rng = random.Random(seed)
    return [[3 + i % 4 + 4 * rng.randrange(6) for i in range(8)] for _ in range(sentences)]


def test_logarithm():
    assert [log2(2.0**n) for n in (-20, 0, 7)] == [-20, 0, 7]
    assert max(abs(log2(x) - math.log2(x)) for x in np.geomspace(1e-9, 1e9, 2000)) < 0.008
    values = [*np.geomspace(1e-300, 1e300, 999), *np.linspace(0.5, 2, 999), 1 + 1e-9]
    assert [ln(x) for x in values] == pytest.approx(np.log(values), rel=1e-14, abs=0)
    assert ln(0.0) < -700


def test_spans_are_those_that_hold_the_word():
    rng = random.Random(0)
    events = stream([[rng.randrange(3, 900) for _ in range(9)] for _ in range(600)])
    counted, tally = is_event(events.ids), np.zeros((900, 2), np.int64)
    counted[1000:1500] = False
    burstiness.tally_spans(events, counted, tally)
    for word in range(2, 900, 37):
        places = np.flatnonzero((events.ids == word) & counted)
        starts = {start for at in places for start in range(at - burstiness.SPAN + 1, at + 1)}
        assert tally[word].tolist() == [len(places), len(starts)]


def test_a_word_of_one_chapter_is_bursty():
    events = stream([[3] + [4] * (i % 500 == 0) + [5] * (i < 40) for i in range(20_000)])
    tally = np.zeros((7, 2), np.int64)
    burstiness.tally_spans(events, is_event(events.ids), tally)
    everywhere, even, chapter, unseen = burstiness.burstiness(tally)[3:]
    assert (everywhere, even, unseen) == pytest.approx((0, 0, 0), abs=0.5)
    assert chapter < -4


def likelihood(bigrams, class_of):
    cells, leads, follows = Counter(), Counter(), Counter()
    for (a, b), count in bigrams.items():
        cells[class_of[a], class_of[b]] += count
        leads[class_of[a]] += count
        follows[class_of[b]] += count
    both, *sides = (sum(n * math.log(n) for n in c.values()) for c in (cells, leads, follows))
    return both - sum(sides)


def test_exchange_finds_the_classes_and_no_move_gains():
    bigrams = Counter(pair for s in grammar(0) for pair in zip([BEGIN, *s], [*s, END], strict=True))
    keys, counts = np.array(list(bigrams), np.uint32), np.array(list(bigrams.values()))
    found = exchange_classes(keys, counts, 28, 7).tolist()
    assert found[:3] == [0, 1, 2]
    assert found[27] == 0
    assert sorted(found[3:7]) == [3, 4, 5, 6]
    assert found[3:27] == found[3:7] * 6
    best = likelihood(bigrams, found)
    for word in range(3, 27):
        for kind in range(3, 7):
            assert likelihood(bigrams, [*found[:word], kind, *found[word + 1 :]]) <= best


def test_class_probabilities():
    sentences, fine = grammar(1, 50), np.arange(27, dtype=np.uint8)
    coarse, cells = fine % 5, np.zeros(class_counts.CELLS, np.int64)
    class_counts.count_classes(stream(sentences), coarse, fine, cells)
    model = class_counts.class_models(cells)[1]
    padded = [[BEGIN, *s, END] for s in sentences]
    triples = [(s[i - 1], s[i - 2] % 5, s[i]) for s in padded for i in range(2, len(s))]
    pairs = [(s[i - 1], s[i]) for s in padded for i in range(1, len(s))]
    near, second, target = triples[0]
    prior = (sum(p[1] == target for p in pairs) + 1) / (len(pairs) + 256)
    one = (pairs.count((near, target)) - 1 + 50 * prior) / (sum(p[0] == near for p in pairs) + 49)
    two = (triples.count(triples[0]) - 1 + 50 * one) / (
        sum(t[:2] == (near, second) for t in triples) + 49
    )
    assert class_counts.given_two(model, near, second, target, 1.0) == pytest.approx(two, rel=1e-5)
