"""The feature index and its compiled `step`, against the code that reads the shards."""

import pytest

import snm
from snm.scoring.backends.features import Features
from tests.scoring.test_walks import check_walk
from tests.support import babble, mixed_config


def tagged(text):
    lines = text.split("\n")
    return "\n".join(f"{'xy'[i % 2]}\t{line}" if line else "" for i, line in enumerate(lines))


@pytest.mark.parametrize(
    "settings",
    [{}, {"cache": 40, "semantic": 9, "classes": [{"context": [1, 2]}], "tags": True}],
)
def test_every_way_of_scoring_agrees(train, settings):
    text = babble(0, 2000, 30)
    folder = train(tagged(text) if settings else text, config=mixed_config(**settings))
    fast, slow = snm.load(folder), snm.load(folder, build_index=False)
    assert isinstance(fast.backend, Features)
    lines = [line for line in babble(1, 30, 32).split("\n") if line]
    lines.insert(9, " ".join(lines))
    assert len(lines[9].split()) > 128
    state = fast.start(tag="y")
    for number, line in enumerate(lines):
        context = {"history": lines[:number], "tag": "y"}
        expected = slow.full_scores(line, **context)
        found = fast.full_scores(line, **context)
        for word, score, in_batch in zip([*line.split(), "</s>"], expected, found, strict=True):
            log10, state = fast.step(state, word)
            assert (log10, in_batch.log10) == pytest.approx((score.log10,) * 2, abs=1e-5)
            assert in_batch[1:] == score[1:]
    for word in ("w1", "new"):
        expected = slow.score(word, bos=False, eos=False)
        assert fast.step(fast.start(bos=False), word)[0] == pytest.approx(expected, abs=1e-5)
    check_walk(fast, "x")
