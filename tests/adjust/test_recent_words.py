import numpy as np
import pytest

from snm.kernels.logarithm import exp
from snm.network.recall import Recall
from snm.network.word_fields import WordFields
from snm.text.blocks import Tokens, find_events
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm.words.statistics import NO_NEIGHBOURS, WordStatistics


def match(ids, at, back):
    length = 0
    while length < 3 and ids[back - 1 - length] == ids[at - 1 - length]:
        length += 1
        if ids[back - length] == BEGIN:
            break
    return length


def remembered(ids, at, window):
    """The places of the sentence's words so far, and of `window` before it, nearest first."""
    begin = max(i for i in range(at) if ids[i] == BEGIN)
    first = max(i for i in range(at) if ids[i] == DOCUMENT_END)
    earlier = [i for i in range(begin, first, -1) if ids[i] not in (BEGIN, END)]
    return [*range(at - 1, begin, -1), *earlier[:window]]


@pytest.mark.parametrize("window", [1, 7, 500])
def test_the_cache_against_a_plain_search(window):
    rng, ids = np.random.default_rng(0), [DOCUMENT_END]
    for _ in range(40):
        ids += [BEGIN, *rng.integers(3, 9, rng.integers(1, 9)), END]
        ids += [DOCUMENT_END] * (rng.random() < 0.1)
    events = find_events(Tokens(np.array(ids, np.uint32)))
    events = events.choose(rng.random(len(events.at)) < 0.7)
    words = WordFields.of(WordStatistics.neutral(np.ones(9)))
    ((_, (coded, targets, _)),) = Recall("cache", window, NO_NEIGHBOURS).rows(events, words)
    for at, start, stop in zip(events.at, coded.starts, coded.starts[1:], strict=False):
        places = remembered(ids, at, window)
        assert sorted(targets[start:stop]) == sorted({ids[i] for i in places})
        for word, fields in zip(targets[start:stop], coded.pairs[start:stop], strict=True):
            matches = [match(ids, at, i) for i in places if ids[i] == word]
            distance = 1 + [ids[i] for i in places].index(word)
            found = 1 + np.count_nonzero(matches)
            logs = np.log2([len(matches), distance, found]) * [8, 8, 16]
            assert fields[[0, 1, 5]] == pytest.approx(logs, abs=0.7)
            assert (fields[4], fields[14]) == (32 * max(matches), 32 * (word == ids[at - 1]))


def test_the_exponential():
    values = np.linspace(-12, 12, 999, dtype=np.float32)
    assert [exp(value) for value in values] == pytest.approx(np.exp(values), rel=5e-7)
