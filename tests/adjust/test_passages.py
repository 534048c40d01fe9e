import itertools
import random

import numpy as np
import pytest

from snm.adjust.default_held_out import twins
from snm.adjust.default_held_out.passages import Draw, Passages, passage_events
from snm.text.blocks import Tokens, find_events, is_event, stream_events
from snm.text.ids import BEGIN, DOCUMENT_END, END

DRAW = Draw(0.2, 100, 0)


def sentences(seed, count, longest=20):
    rng = random.Random(seed)
    return [[rng.randrange(3, 60) for _ in range(rng.randint(1, longest))] for _ in range(count)]


def stream(lines):
    ends = ([END] + [DOCUMENT_END] * (i % 7 == 0) for i in itertools.count())
    return np.array([w for s in lines for w in (BEGIN, *s, *next(ends))], np.uint32)


def drawn(ids, cuts=()):
    parts, first = [], 0
    for events in stream_events(map(Tokens, np.split(ids, cuts))):
        parts.append(Passages.of(events, DRAW.mask(events, first), first, 0))
        first += len(events.at)
    return Passages.join(parts)


TEXTS = {
    "prose": sentences(0, 3000),
    "sorted": sorted(sentences(1, 3000)),
    "long lines": sentences(2, 4, 20_000),
}


@pytest.mark.parametrize("name", TEXTS)
def test_the_passages_do_not_depend_on_cuts(name):
    ids = stream(TEXTS[name])
    whole = drawn(ids)
    assert 0.12 < len(whole.place) / is_event(ids).sum() < 0.28
    assert all(map(np.array_equal, whole, drawn(ids, range(777, len(ids), 2501))))


@pytest.mark.parametrize("name", TEXTS)
def test_a_passage_has_no_context_that_the_text_lacks(name):
    ids = stream(TEXTS[name])
    passages, text = drawn(ids), find_events(Tokens(ids))
    events = passage_events(passages.tokens())
    assert len(events.at) == len(passages.place)
    for at, original in zip(events.at, text.at[passages.place], strict=True):
        depth = min(events.depth[at], 30)
        assert np.array_equal(events.ids[at - depth : at + 1], ids[original - depth : original + 1])


def test_sorted_sentences_are_drawn_one_by_one():
    def sentences_in_each(name):
        passages = drawn(stream(TEXTS[name]))
        return np.count_nonzero(passages.opens) / np.count_nonzero(np.diff(passages.place) > 1)

    assert sentences_in_each("sorted") < 2 < 8 < sentences_in_each("prose")


def test_twins_are_in_runs_that_the_counted_text_has_too():
    lines = sentences(3, 600)
    ids = stream([*lines, *lines[100:300], *[[5, 6]] * 3])
    events, passages, length = find_events(Tokens(ids)), drawn(ids), 12
    words, left_out = events.targets.tolist(), set(passages.place.tolist())
    spans = [range(start, start + length) for start in range(len(words) - length + 1)]
    counted = {tuple(words[i] for i in span) for span in spans if left_out.isdisjoint(span)}
    expected = {
        i
        for span in spans
        if left_out.issuperset(span) and tuple(words[i] for i in span) in counted
        for i in span
    }
    runs = twins.Runs(passages, length)
    runs.search(events, DRAW.mask(events, 0))
    found = runs.twins
    assert set(passages.place[found].tolist()) == expected
    assert 0.1 < found.mean() < 0.7
