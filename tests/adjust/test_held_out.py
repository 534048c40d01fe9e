import random
from pathlib import Path

import numpy as np
import pytest

import snm
import snm_pipelines
from snm.config_file import load_config
from snm_pipelines.commands.stages import choose_estimator
from tests import reference
from tests.support import babble, manifest_of, stored, words_of, write


@pytest.mark.parametrize(
    ("settings", "heldout", "pruned", "expected"),
    [
        ("", False, False, "held-out"),
        ("", False, True, "held-out"),
        ("[leave_one_out]", False, False, "leave-one-out"),
        ('base = "1b-snm5"', False, False, "leave-one-out"),
        ('base = "1b-snm5"', True, False, "held-out"),
        ('base = "1b-snm5"', False, True, "held-out"),
    ],
)
def test_the_default(tmp_path, settings, heldout, pruned, expected):
    config = load_config(write(tmp_path / "config.toml", settings))
    assert choose_estimator(config, heldout, 1, pruned) == expected


def test_each_addition_lowers_perplexity(manual, tmp_path):
    test = Path(manual.test).read_text()

    def perplexity(name, **options):
        snm_pipelines.fit(manual.model, tmp_path / name, **options)
        return snm.load(tmp_path / name).perplexity(test)

    held_out = snm.load(manual.model).perplexity(test)
    assert held_out < 0.99 * perplexity("kn", estimator="kneser-ney")
    assert perplexity("cache", cache=200) < 0.9 * held_out


def test_it_beats_kneser_ney_with_the_same_ngrams(manual, train, tmp_path):
    text, test = Path(manual.train).read_text(), Path(manual.test).read_text()
    ours, theirs = train(text, config="snm3"), train(text, order=3, estimator="kneser-ney")
    assert stored(ours, "count") == stored(theirs, "count")
    assert manifest_of(ours)["warnings"] == []
    assert snm.load(ours).perplexity(test) < snm.load(theirs).perplexity(test)
    unknown = [stored(model, "value")["1-gram", ()]["<unk>"] for model in (ours, theirs)]
    assert unknown[0] <= unknown[1]
    for model in (ours, theirs):
        snm_pipelines.prune(model, model.with_name("small"), size=7000)
    small = [snm.load(model.with_name("small")).perplexity(test) for model in (ours, theirs)]
    assert small[0] < small[1]


def test_nonsense_is_no_likelier_than_a_word(manual, train):
    model = snm.load(train(Path(manual.train).read_text(), config="snm3"))
    unigrams = model.distribution("", bos=False)
    assert unigrams[0] < unigrams[3:].min()
    sentences = [s for s in map(str.split, manual.sentences) if all(w in model for w in s)]
    pairs = [(s, [*s[:i], "zzqxv", *s[i + 1 :]]) for s in sentences for i in range(len(s))]
    true, swapped = (model.score_batch(map(" ".join, side)) for side in zip(*pairs, strict=True))
    assert len(pairs) > 300
    assert (swapped > true).mean() < 0.01


def test_little_heldout_text_changes_nothing(train):
    text = babble(0, 2500, words=60)
    alone, few = (train(text, config="snm3", heldout=dev) for dev in (None, babble(1, 20)))
    assert stored(alone, "value") == stored(few, "value")
    assert "too few" in manifest_of(few)["warnings"][-1]


def test_unknown_words_of_heldout_text_teach_nothing(train):
    dev = babble(1, 600).replace("w3", "new")
    model = train(babble(0), heldout=dev, order=2)
    assert manifest_of(model)["fit"]["events"]
    unigrams = stored(model, "value")["1-gram", ()]
    assert unigrams["<unk>"] == min(unigrams.values())


def shuffled(text):
    lines = text.split("\n")
    return "\n".join(random.Random(0).sample(lines, len(lines)))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (babble(0, 100), "too short"),
        (babble(0, 900, words=300) * 3, "--dedup"),
        (shuffled(babble(0, 900, words=300) * 3), "--dedup"),
    ],
    ids=["short", "thrice", "thrice and shuffled"],
)
def test_where_no_fit_can_help_it_is_kneser_ney(train, text, warning):
    ours, theirs = (train(text, config="snm5", estimator=e) for e in (None, "kneser-ney"))
    assert any(warning in w and "Kneser-Ney" in w for w in manifest_of(ours)["warnings"])
    test = babble(1, words=300)
    assert snm.load(ours).perplexity(test) == pytest.approx(snm.load(theirs).perplexity(test))


def test_class_features_reach_contexts_never_seen(train, snm_command):
    def text(seed, sentences):
        rng = random.Random(seed)
        kinds = (rng.randrange(4) for _ in range(sentences))
        return "".join(f"k{k}w{rng.randrange(300)} is end{k}\n" for k in kinds)

    # What follows a word tells its class, which no trigram of that word does.
    lines = text(0, 3000) + "".join(f"k{k}w{w} kind{k}\n" * 3 for k in range(4) for w in range(400))
    folder = train(shuffled(lines), order=3, classes=[{"remote": 1, "adjacent": 1}])
    model = snm.load(folder)
    assert [model.predict(f"k{k}w350 is", 1)[0][0] for k in range(4)] == [
        f"end{k}" for k in range(4)
    ]
    assert model.explain("k1w350 is end1")[2].features[0].feature.startswith("class-r1-a1 [class=")
    listed = snm_command("info", folder, "--classes").out.splitlines()
    assert sorted(w for line in listed for w in line.split()[1:]) == sorted(model.vocabulary)


def test_old_settings_are_accepted(train):
    model = train(babble(0), heldout=babble(1, 300), held_out={"penalty": 5.0, "steps": 0})
    assert manifest_of(model)["fit"]["events"] == 0
    assert any("`penalty`" in warning for warning in manifest_of(model)["warnings"])


def test_long_heldout_text_is_sampled(train):
    model = train(babble(0), heldout=babble(1, 2000), order=2, held_out={"words": 1000})
    assert 500 < manifest_of(model)["heldout"]["events"] < 1500


@pytest.mark.parametrize(
    ("dev", "warning"),
    [(babble(0, 30), "also occur in the training text"), (babble(1).upper(), "letter case")],
    ids=["leak", "case"],
)
def test_warns_of_unfit_heldout_text(train, dev, warning):
    assert warning in " ".join(manifest_of(train(babble(0), heldout=dev, order=2))["warnings"])


def reverse(text):
    return "\n".join(" ".join(reversed(line.split())) for line in text.split("\n"))


def test_corpora_are_weighed_and_export_exactly(train, tmp_path, arpa_of):
    near, far, dev, test = babble(0, 300), reverse(babble(1, 1500)), babble(2, 400), babble(3)
    corpora = {"near": write(tmp_path / "near", near), "far": write(tmp_path / "far", far)}
    model = tmp_path / "weighed"
    snm_pipelines.train(
        [], model, corpora=corpora, heldout=write(tmp_path / "dev", dev), order=3, _task_size=500
    )
    pooled = snm.load(train(f"{near}\n{far}", heldout=dev, order=3))
    assert snm.load(model).perplexity(test) < 0.95 * pooled.perplexity(test)
    ngrams = reference.read_arpa(arpa_of(model))
    logs = [
        reference.backoff_log10(ngrams, *e[1:]) for e in reference.events(test, words_of(model))
    ]
    assert 10 ** -np.mean(logs) == pytest.approx(snm.load(model).perplexity(test), rel=1e-5)


def test_tags_help_and_an_unseen_one_is_none(train, snm_command, tmp_path):
    def tagged(seed):
        parts = {"ahead": babble(seed, 500), "behind us": reverse(babble(seed + 1, 500))}
        return "".join(
            f"{tag}\t{s}\n" for tag, text in parts.items() for s in text.split("\n") if s
        )

    folder = train(tagged(0), heldout=tagged(2), tags=True, order=3)
    model = snm.load(folder)
    test = babble(4)
    assert model.tags == ["ahead", "behind us"]
    assert model.perplexity(test, tag="ahead") < 0.95 * model.perplexity(test)
    assert model.perplexity(test, tag="new") == model.perplexity(test)
    assert model.score("ahead\tw1 w3") == model.score("w1 w3", tag="ahead") != model.score("w1 w3")
    lines = write(tmp_path / "lines", "w1 w3\nnew\tw1 w3\n\tw1 w3\nahead\tw1 w3")
    *plain, ahead = map(float, snm_command("score", folder, lines).out.split())
    assert plain == pytest.approx([model.score("w1 w3")] * 3)
    assert ahead == pytest.approx(model.score("w1 w3", tag="ahead"))
    assert model.distribution("w1", tag="ahead").sum() == pytest.approx(1)
