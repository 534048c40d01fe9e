import random

import numpy as np
import pytest

import snm
from snm.scoring.mixture import Mixture
from snm.text.ids import END
from tests.support import babble, mixed_config

HISTORY = [line for line in babble(3, 8).split("\n") if line]


def check_walk(model, tag=None):
    """Grow a random tree, and compare each word with the score of its whole sentence."""
    walk, rng = model.walk(history=HISTORY, tag=tag), random.Random(0)
    texts, futures = {(): walk.start}, {}
    for _ in range(6):
        asked = [(rng.choice(list(texts)), rng.choice([0, *range(2, 7)])) for _ in range(8)]
        steps = walk.steps([texts[ids] for ids, _ in asked], [word for _, word in asked])
        for (ids, word), log10, state, likeness in zip(asked, *steps, strict=True):
            text = " ".join(model.vocabulary[i] for i in (*ids, word) if i != END)
            scores = model.full_scores(text, history=HISTORY, tag=tag)
            assert log10 == pytest.approx(scores[len(ids)].log10, abs=1e-5)
            if word != END:
                texts[*ids, word] = state
                if walk.is_exact:
                    end = scores[-1].log10
                    assert futures.setdefault(likeness, end) == pytest.approx(end)
    assert not len(walk.steps([], []).log10)
    return walk


@pytest.mark.parametrize("build_index", [True, False])
def test_ngram_models_and_others_and_their_mixture(train, build_index):
    folders = train(babble(0, words=6)), train(babble(1), config=mixed_config(cache=30))
    models = [snm.load(folder, build_index=build_index) for folder in folders]
    assert check_walk(models[0]).is_exact
    assert not check_walk(models[1]).is_exact
    assert not check_walk(snm.LanguageModel(Mixture(models, [0.3, 0.7], ["a", "b"]))).is_exact


def test_a_state_of_another_walk_is_refused(manual):
    for build_index in (True, False):
        with pytest.raises(ValueError, match="not one of this"):
            snm.load(manual.model, build_index=build_index).walk().steps(np.array([1 << 40]), [3])
