import random
from pathlib import Path

import kenlm
import pytest

import snm
from tests import reference
from tests.support import write

ANIMALS = ["dog", "cat", "cow", "hen", "fox", "pig"]
PLACES = ["house", "barn", "field", "farm", "wood", "yard"]


def story(seed, animals, sentences=300):
    rng = random.Random(seed)
    forms = ["the {} sleeps in a {}", "we feed the {} near a {} today", "my old {} runs to a {}"]
    return "\n".join(
        rng.choice(forms).format(rng.choice(animals), rng.choice(PLACES)) for _ in range(sentences)
    )


@pytest.fixture
def model(train):
    return train(story(0, ANIMALS), estimator="kneser-ney")


def test_each_way_of_adding(model, snm_command, tmp_path):
    examples = write(tmp_path / "examples", story(1, ["yak"], 20))
    result = snm_command(
        *("add-words", model, "yak", "doghouse", "--like", "emu", "hen", "--examples", examples),
        *("--frequency", 0.001, "-o", "new.arpa"),
    )
    chosen = {line.split("\t")[0]: line.split("\t")[1:] for line in result.out.splitlines()}
    assert chosen["doghouse"] == ["compound", "house"]
    assert chosen["emu"] == ["name", "hen"]
    assert chosen["yak"][0] == "examples"
    assert set(chosen["yak"][1].split()) < set(ANIMALS)

    reference.assert_normalised(reference.read_arpa(Path("new.arpa").read_text()), most=10**6)
    old, new = snm.load(model), snm.load("new.arpa")
    assert kenlm.Model("new.arpa").score("the emu sleeps") == pytest.approx(
        new.score("the emu sleeps")
    )
    for word in ("yak", "emu"):
        assert (
            new.score(f"the {word} sleeps in a barn") > new.score(f"the dog sleeps in a {word}") + 1
        )
        assert new.predict(f"my old {word}")[0][0] == "runs"
    assert (
        new.score("the dog sleeps in a doghouse") > new.score("the doghouse sleeps in a barn") + 1
    )
    assert 1 < new.perplexity(story(2, ANIMALS)) / old.perplexity(story(2, ANIMALS)) < 1.01


def test_a_word_has_the_frequency_asked_for(model, snm_command):
    snm_command("add-words", model, "--like", "emu", "hen", "--frequency", 0.002, "-o", "new.arpa")
    text = story(0, ANIMALS)
    hens = text.split().count("hen") / (len(text.split()) + 300)
    after = dict(snm.load("new.arpa").predict("feed the", 99))
    assert after["emu"] / after["hen"] == pytest.approx(0.002 / hens, rel=0.25)


def test_mistakes(model, refused):
    assert "--like zebra KNOWN" in refused("add-words", model, "zebra", "-o", "new.arpa")
    assert "no word of the model" in refused(
        "add-words", model, "--like", "emu", "moa", "-o", "new.arpa"
    )
    assert "no word to add" in refused("add-words", model, "dog", "-o", "new.arpa")
    assert "not one word" in refused(
        "add-words", model, "--like", "sea lion", "dog", "-o", "new.arpa"
    )
    assert not Path("new.arpa").exists()
