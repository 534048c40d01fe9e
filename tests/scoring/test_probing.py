import json
from collections import Counter

import numpy as np
import pytest

import snm
from tests.support import babble, mixed_config, stored, write


def test_explain_gives_each_features_share(train, snm_command):
    folder = train(babble(0), config=mixed_config(order=2, skip=[{"context": 1}], sentence_skip=[]))
    values = stored(folder, "value")
    masses = {
        "1-gram []": values["1-gram", ()]["w9"],
        "2-gram [w3]": values["2-gram", ("w3",)]["w9"],
        "skip-r1-s1-a0 [w1 skip-1]": values["skip-r1-s1-a0", ("w1",)]["w9"],
    }
    words = json.loads(snm_command("explain", folder, "w1 w3 w9 new", "--json").out)
    assert [word["word"] for word in words] == ["w1", "w3", "w9", "<unk>", "</s>"]
    shares = {feature["feature"]: feature["share"] for feature in words[2]["features"]}
    assert shares == pytest.approx(
        {name: mass / sum(masses.values()) for name, mass in masses.items()}
    )
    assert "2-gram [w3]" in snm_command("explain", folder, "w1", "w3", "w9").out


def test_explain_shows_the_cache(train):
    model = snm.load(train(babble(0), heldout=babble(1), cache=20))
    features = dict(model.explain("w5 w5")[1].features)
    assert 0 < features["cache"] < 1
    assert sum(features.values()) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["model", "arpa"])
def test_predict_ranks_the_distribution(manual, kind):
    model = snm.load(getattr(manual, kind))
    top, distribution = model.predict("of the", 5), model.distribution("of the")
    assert distribution.sum() == pytest.approx(1, abs=1e-5)
    assert [p for _, p in top] == sorted(distribution[2:], reverse=True)[:5]
    assert 10 ** model.full_scores(f"of the {top[0][0]}")[2].log10 == pytest.approx(
        top[0][1], rel=1e-4
    )


def test_samples_follow_the_model(train, snm_command):
    folder = train("a b\n" * 30 + "a c\n" * 10 + "d\n", estimator="kneser-ney", order=2)
    command = ["sample", folder, "a", "-n", 400, "--seed", 1, "--max-words", 1]
    drawn = snm_command(*command).out
    assert drawn == snm_command(*command).out
    assert Counter(drawn.splitlines())["a b"] / 400 == pytest.approx(
        dict(snm.load(folder).predict("a"))["b"], abs=0.07
    )


def test_shannon_game(train, snm_command, tmp_path):
    folder, sentence = train(babble(0)), ["w1", "w3", "new", "w7", "w9"]
    model, ranks = snm.load(folder), []
    for i, word in enumerate([*sentence, "</s>"]):
        if word in model:
            ranks.append(1 + list(dict(model.predict(" ".join(sentence[:i]), 99))).index(word))
    test = write(tmp_path / "test", " ".join(sentence))
    report = json.loads(snm_command("eval", folder, test, "--ranks", "--json").out)
    expected = [np.mean(np.array(ranks) <= 1), np.mean(np.array(ranks) <= 5), np.mean(ranks)]
    assert [report["top1"], report["top5"], report["mean_rank"]] == expected
