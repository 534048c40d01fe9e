import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snm
from snm.recognition.lists.rescoring import tune_weights
from snm.recognition.lists.weights import Scores
from snm.scoring.hints import Gains, Hint
from tests.recognition.decoder.support import slf
from tests.support import write

words = st.lists(st.sampled_from(["the", "cat", "zebra"]), min_size=1, max_size=3).map(" ".join)


@given(st.dictionaries(words, st.sampled_from([0, 0.5, 1, 3])), st.lists(words, max_size=3))
def test_each_word_gains_by_the_strongest_hint_over_it(model, hints, parts):
    sentence = " ".join(parts).split()
    factors = [1.0] * len(sentence)
    for phrase, weight in hints.items():
        size = len(phrase.split())
        for i in range(len(sentence)):
            if sentence[i : i + size] == phrase.split():
                factors[i : i + size] = [max(f, 1 + 9 * weight) for f in factors[i : i + size]]
    text, hinted = " ".join(sentence), model.hinted(hints, strength=9)
    expected = pytest.approx(model.score(text) + sum(map(math.log10, factors)), abs=1e-4)
    state, total = hinted.start(), 0.0
    for word in [*sentence, "</s>"]:
        log10, state = hinted.step(state, word)
        total += log10
    assert hinted.score(text) == expected and total == expected
    assert sum(each.log10 for each in hinted.full_scores(text)) == expected


def test_translation_tables(model, tmp_path):
    lines = "le chat ||| the cat ||| 0.5 0.1 0.9 0.1 ||| 0-0\n"
    lines += "le ||| the ||| 1 1\nchat ||| a ||| 0.001 1\n"
    hints = snm.TranslationTable(write(tmp_path / "phrases", lines)).hints("Le chat, Zed!")
    assert sorted(hints) == [("Zed", 1, 1), ("the", 1, 1), ("the cat", 1, 0.5)]
    gain = model.hinted(hints, strength=8, base=0.25).score("the cat zed") - model.score(
        "the cat zed"
    )
    assert gain == pytest.approx(math.log10(9 * 5 * 9))
    with pytest.warns(snm.SnmWarning, match="other direction"):
        snm.TranslationTable(write(tmp_path / "lex", "cat chat 0.9\n"), ["le chat"])


@pytest.mark.parametrize("kind", ["lists.jsonl", "u.slf"])
def test_rescoring(cats, snm_command, tmp_path, kind):
    heard = {"cat": -20, "zebra": -10}
    hypotheses = [{"text": f"the {word} sat", "acoustic": score} for word, score in heard.items()]
    write(tmp_path / "lists.jsonl", json.dumps({"id": "u", "hypotheses": hypotheses}))
    write(tmp_path / "u.slf", slf("the", heard, "sat"))

    def winner(hints, *flags):
        write(tmp_path / "hints", hints)
        result = snm_command("rescore", cats, kind, "--hints", "hints", "--json", *flags)
        report = json.loads(result.out)
        return report["winners"]["u"], report["hint_strength"]

    given = "--lm-weight", 10, "--hint-strength", 100
    assert winner("u Zebra sat\n", *given) == ("the zebra sat", 100)
    assert winner("u zebra ran\n* a zebra\n", *given) == ("the cat sat", 100)
    write(tmp_path / "ref", "u the cat sat\n")
    assert winner("u zebra sat\n", "--dev", kind, "--dev-references", "ref")[0] == "the cat sat"


def test_the_strength_is_tuned():
    """A hint is right where it is one nat behind, and wrong where it is three."""
    gains = Gains([[], [Hint("x")]])
    lists = [
        Scores(np.zeros(2), np.array([0.0, -gap]), np.ones(2), *np.zeros((2, 2)), gains)
        for gap in (1, 3)
    ]
    weights, _ = tune_weights(lists, [np.array([1, 0]), np.array([0, 1])])
    assert 1 < math.log1p(weights.hint_strength) < 3
