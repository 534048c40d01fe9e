import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import snm
from tests import reference
from tests.support import babble, mixed_config, write

ONE, OTHER = babble(0, 400), babble(1, 400, words=17).replace("w2 ", "x ")
BOTH = babble(2, 90) + babble(3, 30, words=17).replace("w2 ", "x ")


def test_weights_are_the_best_and_the_mixture_sums_to_one(train, snm_command, tmp_path):
    models = train(ONE, config=mixed_config()), train(OTHER, order=2)
    dev = write(tmp_path / "dev", BOTH)
    report = json.loads(
        snm_command("mix", *models, "--heldout", dev, "-o", "mix.json", "--json").out
    )
    mixture, weight = snm.load("mix.json"), report["weights"][0]
    assert 0.6 < weight < 0.95
    assert mixture.perplexity(BOTH) == pytest.approx(report["perplexity"])
    for other in (weight - 0.02, weight + 0.02):
        moved = snm_command(
            "mix", *models, "--heldout", dev, "--weights", f"{other},{1 - other}", "--json"
        )
        assert json.loads(moved.out)["perplexity"] > report["perplexity"]
    distribution = mixture.distribution("x w16 w1")
    assert distribution.sum() == pytest.approx(1)
    first, second = (snm.load(model) for model in models)
    lacking = len(mixture.vocabulary) - len(first.vocabulary) + 1
    parts = 10 ** first.score("x", eos=False) / lacking, 10 ** second.score("x", eos=False)
    assert 10 ** mixture.score("x", eos=False) == pytest.approx(
        np.dot(report["weights"], parts), rel=1e-5
    )
    assert sum(share for _, share in mixture.explain("w1 x")[1].features) == pytest.approx(1)
    moved = shutil.copytree(tmp_path, tmp_path.with_name("moved mixture"))
    shutil.rmtree(models[0])
    assert snm.load(moved / "mix.json").score("w1 x") == mixture.score("w1 x")


def test_as_one_arpa_file(train, snm_command, arpa_of, tmp_path):
    first, second = (
        train(ONE, order=4, estimator="kneser-ney"),
        train(OTHER, order=3, estimator="kneser-ney"),
    )
    arpa_of(second)
    models = first, second.with_suffix(".arpa")
    for name in ("mix.json", "mix.arpa"):
        assert snm_command("mix", *models, "--weights", "3,1", "-o", name).status == 0
    ngrams, exact = reference.read_arpa(Path("mix.arpa").read_text()), snm.load("mix.json")
    reference.assert_normalised(ngrams)
    for ngram in [n for n in ngrams if n[0] != "<s>" and "</s>" not in n][::20]:
        assert ngrams[ngram][0] == pytest.approx(
            exact.full_scores(" ".join(ngram), False, False)[-1].log10, abs=1e-4
        )
    assert snm.load("mix.arpa").perplexity(BOTH) < 1.02 * exact.perplexity(BOTH)


def test_mistakes(train, refused):
    plain, skips = train(ONE, order=2), train(ONE, config=mixed_config())
    assert "two or more" in refused("mix", plain, "--weights", "1")
    assert "--heldout" in refused("mix", plain, skips)
    assert "each of the 2 models" in refused("mix", plain, skips, "--weights", "1,-1")
    assert "not numbers" in refused("mix", plain, skips, "--weights", "a,b")
    assert "--ngrams-only" in refused("mix", plain, skips, "--weights", "1,1", "-o", "mix.arpa")
