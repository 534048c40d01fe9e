import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snm
import snm_pipelines
from snm import SnmError
from snm.prune import selection
from snm.storage.folders import Folder
from snm.tables.runs import write_run
from snm_pipelines.jobs import branches, prune_model
from snm_pipelines.running.job import Job
from tests import reference
from tests.support import babble, corpora, manifest_of, mixed_config, stored, words_of, write


def prune(model, name="pruned", **options):
    output = model.parent / name
    return output, snm_pipelines.prune(model, output, overwrite=True, **options)


def test_every_size_is_exact_closed_and_normalised(train, arpa_of):
    model = train("a b c a b d\nb c a\nc c", order=4, estimator="kneser-ney")
    whole = reference.read_arpa(arpa_of(model))
    smaller = {}
    for size in range(8, len(whole) + 2):
        ngrams = reference.read_arpa(arpa_of(prune(model, size=size)[0]))
        reference.assert_normalised(ngrams)
        assert len(ngrams) == min(size, len(whole))
        assert smaller.keys() <= ngrams.keys()
        smaller = ngrams
    assert smaller == whole
    with pytest.raises(SnmError, match="smallest valid model has 8 entries"):
        prune(model, size=7)


@settings(max_examples=15)
@given(text=corpora, extra=st.integers(1, 80), heldout=st.sampled_from([None, "a b c\nd a"]))
def test_any_text_at_any_size(train, arpa_of, text, extra, heldout):
    size = len(reference.vocabulary(text)) + extra
    ngrams = reference.read_arpa(
        arpa_of(train(text, heldout=heldout, prune_to=size, _task_size=15))
    )
    reference.assert_normalised(ngrams)
    assert len(ngrams) == min(size, len(reference.read_arpa(arpa_of(train(text)))))


def as_ngrams(rows):
    return {(*reversed(f[1]), t): value for f, row in rows.items() for t, value in row.items()}


def test_winners_and_effective_counts_equal_the_reference(train):
    model = train(babble(0, 300), order=4)
    rows, words = stored(model, "count"), words_of(model)
    counts, p, score = as_ngrams(rows), {}, Counter()
    for ngram in sorted(counts, key=len):
        row = rows[f"{len(ngram)}-gram", ngram[-2::-1]]
        total, discounts = sum(row.values()), [0, 0.95, 1.2, 1.5]
        backoff = sum(discounts[min(c, 3)] for c in row.values()) / total
        own = (counts[ngram] - discounts[min(counts[ngram], 3)]) / total
        lower = p.get(ngram[1:], 1 / (len(words) - 1))
        p[ngram], q = own + backoff * lower, (backoff + own) * lower
        score[ngram] = total * (p[ngram] * math.log(p[ngram] / q) - p[ngram] + q)
    for ngram in sorted(counts, key=len, reverse=True):
        for part in (ngram[1:], ngram[:-1]):
            score[part] = max(score[part], score[ngram])

    pruned, _ = prune(model, size=300, _task_size=200)
    kept = as_ngrams(stored(pruned, "count"))
    assert kept.items() <= counts.items()
    lowest = min(score[ngram] for ngram in kept if len(ngram) > 1)
    assert lowest >= max(score[ngram] for ngram in counts.keys() - kept.keys()) * (1 - 1e-6)

    effective = Counter({n: c for n, c in counts.items() if len(n) == 4 or n[0] == "<s>"})
    for ngram in sorted(counts, key=len, reverse=True):
        effective[ngram[1:]] += min(counts[ngram], 1) if ngram in kept else effective[ngram]
    assert as_ngrams(stored(pruned, "continuation")) == {
        n: effective[n] for n in kept if len(n) < 4
    }
    for feature, row in stored(pruned, "dropped_count").items():
        assert set(row.values()) == {sum(c for t, c in rows[feature].items() if t not in row)}


def test_cutoffs_keep_exactly_the_frequent(train):
    model = train(babble(0, 300), order=4)
    expected = {
        n for n, c in as_ngrams(stored(model, "count")).items() if c > (-1, 1, 2, 2)[len(n) - 1]
    }
    assert as_ngrams(stored(prune(model, cutoffs="0,1,2")[0], "count")).keys() == expected


@pytest.mark.parametrize("limit", [{"threshold": 1e3}, {"cutoffs": [0, 10**6]}])
def test_one_bigram_always_stays(train, arpa_of, limit):
    model = train(babble(0).replace("\n", " "))
    ngrams = reference.read_arpa(arpa_of(prune(model, **limit)[0]))
    assert Counter(map(len, ngrams)) == {1: len(words_of(model)), 2: 1}


def test_a_higher_threshold_keeps_less(train):
    model = train(babble(0, 300))
    sizes = [prune(model, threshold=threshold)[1].entries for threshold in (0, 1e-5, 1e-4, 1e-3)]
    assert sizes == sorted(set(sizes), reverse=True)


def test_a_pruned_model_prunes_again(train, arpa_of):
    again, summary = prune(prune(train(babble(0, 300)), "first", size=500)[0], size=200)
    assert summary.entries == 200
    reference.assert_normalised(reference.read_arpa(arpa_of(again)))


def test_refitting_helps(manual, tmp_path):
    snm_pipelines.prune(manual.model, tmp_path / "fitted", size="5k")
    snm_pipelines.fit(tmp_path / "fitted", tmp_path / "start", estimator="kneser-ney")
    fitted, start = (
        snm.load(tmp_path / n).perplexity(manual.sentences) for n in ("fitted", "start")
    )
    assert manifest_of(tmp_path / "fitted")["fit"]["estimator"] == "held-out"
    assert fitted < start


@pytest.mark.parametrize("heldout", [None, babble(1)], ids=["unfitted", "fitted"])
def test_skip_grams_prune_too(train, arpa_of, heldout):
    model = train(babble(0, 300), heldout=heldout, config=mixed_config())
    pruned, summary = prune(model, size=1500, _task_size=700)
    assert summary.entries == 1500
    assert any(kind.startswith("skip") for kind, _ in stored(pruned, "count"))
    assert snm.load(pruned).distribution("w1 w3 w9").sum() == pytest.approx(1)
    reference.assert_normalised(reference.read_arpa(arpa_of(pruned, ngrams_only=True)))


def test_a_model_of_several_corpora_prunes_to_its_arpa_lines(tmp_path):
    corpora = {name: write(tmp_path / name, babble(seed)) for seed, name in enumerate("ab")}
    dev, arpa = write(tmp_path / "dev", babble(2)), tmp_path / "lm.arpa"
    snm_pipelines.train(
        [], tmp_path / "m", corpora=corpora, heldout=dev, prune_to=150, arpa=arpa, _task_size=300
    )
    ngrams = reference.read_arpa(arpa.read_text())
    reference.assert_normalised(ngrams)
    assert len(ngrams) == 150


@given(st.integers(0, 2**32))
def test_priority_at(tmp_path, seed):
    rng, folder = np.random.default_rng(seed), Folder(str(tmp_path))
    parts = [rng.integers(1, 1 << rng.integers(2, 62), rng.integers(1, 900)) for _ in range(4)]
    runs = [write_run(folder, selection.ranked(part), 2) for part in parts]
    expected = [*sorted(np.concatenate(parts).tolist(), reverse=True), 0]
    for rank in (0, rng.integers(len(expected)), len(expected) - 2, len(expected) - 1):
        assert selection.priority_at(runs, rank) == expected[rank]


@pytest.mark.parametrize(("margin", "passes"), [(0, 2), (2, 1)])
def test_the_guessed_floor_never_changes_the_model(train, arpa_of, monkeypatch, margin, passes):
    model = train(babble(0, 3000), order=4, _task_size=400)
    whole = prune(model, "whole", size=2000)[0]
    totals = []
    monkeypatch.setattr(
        Job, "begin", lambda _, label, total=0, unit="": totals.append((label, total))
    )
    monkeypatch.setattr(branches, "_SMALLEST_SLICE", 100)
    monkeypatch.setattr(prune_model, "_SAMPLED", 1 / 4)
    monkeypatch.setattr(prune_model, "_MARGIN", margin)
    sampled = prune(model, "sampled", size=2000)[0]
    listed = [total for label, total in totals if label == "Listing the best entries"]
    assert len(listed) == passes
    assert dict(totals)["Scoring entries"] < listed[0] / 2
    assert arpa_of(sampled) == arpa_of(whole)
    fragile = stored(sampled, "fragile")
    assert fragile == stored(whole, "fragile")
    assert any(flag for row in fragile.values() for flag in row.values())


def test_counts_meant_for_leave_one_out_can_be_pruned(tmp_path):
    text = write(tmp_path / "text", babble(0, 300))
    snm_pipelines.count(text, tmp_path / "counts", estimator="leave-one-out")
    assert manifest_of(prune(tmp_path / "counts", size=300)[0])["fit"]["estimator"] == "held-out"
