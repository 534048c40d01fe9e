import math
from pathlib import Path

import numpy as np
import pytest

import snm
import snm_pipelines
from snm.adjust import cache, fields
from snm.adjust.conjunctions import FIELD_BITS, FIELD_MAX, WEIGHT_SLOTS
from snm.adjust.gather import gather
from snm.adjust.likelihood import Likelihood, Part
from snm.storage import Folder, LocalStorage
from snm.tables.branch import COUNT_COLUMNS, cut_branches
from snm.tables.manifest import read_manifest
from snm.text.blocks import Tokens, find_events, read_block
from snm.text.tokenizer import tokenize
from tests import reference
from tests.support import babble, manifest_of, mixed_config, stored, words_of, write

STORAGE = LocalStorage()


def opened(model):
    manifest = read_manifest(Folder(STORAGE, str(model)))
    return manifest, cut_branches(manifest.tables, 1 << 30)[0]


def unpack(code, count):
    return [code >> FIELD_BITS * i & FIELD_MAX for i in range(count)]


def log2(value):
    return math.floor(math.log2(value))


def count_bucket(count):
    return count if count <= 4 else 1 + log2(count**2) if count < 256 else 9 + log2(count)


def rank(word):
    return word if word < 3 else 3 + log2(word - 2)


def test_fields_equal_their_definitions(train):
    text, config = babble(0, 200), mixed_config()
    model = train(text, config=config)
    words = words_of(model)
    counts = reference.count(config, text, words)
    lower = reference.continuation(counts, config.order)
    coder, checked = fields.Coder(), 0
    for level in opened(model)[1].walk(STORAGE, COUNT_COLUMNS):
        _, row_codes, pair_codes = coder.code(level)
        kind, depth = level.table.type, level.parent.index if level.parent else None
        for key, row, code in zip(
            level.rows.keys.tolist(), level.rows.row_of_pairs(), pair_codes, strict=True
        ):
            if depth is None:
                continue
            feature, target = (kind.name, tuple(words[i] for i in key[:-1])), words[key[-1]]
            own, parent = counts[feature], counts[f"{depth + 1}-gram", feature[1][:depth]]
            k = lower.get(feature, own)
            cf, spread, far, _, k_spread, _, cp, near, _ = unpack(row_codes[row], 9)
            assert (cf, cp) == (count_bucket(own.total()), count_bucket(parent.total()))
            assert (spread, k_spread) == tuple(log2((c.total() / len(c)) ** 3) for c in (own, k))
            assert (far, near) == (rank(key[-2]), rank(key[0]))
            assert unpack(code, 5) == [
                count_bucket(own[target]),
                count_bucket(k[target]),
                rank(key[-1]),
                16 + log2(parent.total() / own.total() * own[target] / parent[target]),
                min(log2(parent[target] / own[target]) + (parent[target] > own[target]), 4),
            ]
            checked += 1
    assert checked > 3000


def test_gradient_equals_finite_differences(train):
    manifest, branch = opened(train(babble(0), heldout=babble(1, 20), config=mixed_config()))
    events = find_events(read_block(STORAGE, manifest.heldout))
    touched = zip(manifest.tables, gather(STORAGE, branch, events), strict=True)
    parts = [Part(table.type.name, fields.SCHEME, terms) for table, terms in touched]
    known = np.ones(len(events.at), np.int64)
    parts.append(Part(cache.NAME, cache.SCHEME, cache.cache_terms(events, 30, known), True))
    likelihood = Likelihood(parts, len(events.at))
    rng = np.random.default_rng(0)
    theta, counted = (
        rng.normal(0, 0.1, len(likelihood.slots)),
        rng.integers(0, 2, len(events.at)) * 1.0,
    )
    _, gradient = likelihood.evaluate(theta, counted)
    for _ in range(5):
        step = rng.normal(0, 1e-6, len(theta))
        up, down = (likelihood.evaluate(theta + s, counted)[0] @ counted for s in (step, -step))
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-4)


@pytest.mark.parametrize("window", [0, 40])
def test_the_fitted_likelihood_is_that_of_the_stored_model(train, window):
    dev = babble(1, 60)
    config = mixed_config(cache=window, held_out={"penalty": 5.0})
    model = train(babble(0), heldout=dev, config=config, _task_size=400)
    reported = manifest_of(model)["fit"]["heldout_perplexity"]
    assert snm.load(model).perplexity(dev) == pytest.approx(reported, rel=1e-5)
    if not window:
        values = stored(model, "value")
        events = reference.events(dev, words_of(model))
        logs = [math.log(reference.probability(config, values, *event)) for event in events]
        assert math.exp(-np.mean(logs)) == pytest.approx(reported, rel=1e-5)


def test_cache_entries():
    piece, _ = tokenize(b"z\n\na b c\nb a b x")
    events = find_events(Tokens(piece.ids), len(piece.ids) - 1)
    weights = np.zeros(WEIGHT_SLOTS, np.float32)
    words, values = cache.cache_row(events, 100, 1, weights)
    assert [piece.words[i].as_py() for i in words] == ["b", "a", "b", "c", "b", "a"]
    assert values == pytest.approx([0.002 / (1 + i / 10) for i in range(6)])
    assert len(cache.cache_row(events, 2, 1, weights)[0]) == 2
    codes = cache.cache_terms(events, 100, np.ones(1, np.int64)).rows.pair_codes
    match_and_again = {(code & 63, code >> 18) for code in codes.tolist()}
    assert match_and_again == {(0, 0), (0, 1), (1, 0), (2, 0)}


def test_each_addition_lowers_perplexity(manual, tmp_path):
    test = Path(manual.test).read_text()

    def perplexity(name, **options):
        snm_pipelines.fit(manual.model, tmp_path / name, **options)
        return snm.load(tmp_path / name).perplexity(test)

    held_out = snm.load(manual.model).perplexity(test)
    assert held_out < 0.99 * perplexity("kn", estimator="kneser-ney")
    assert perplexity("cache", cache=200) < 0.9 * held_out


def test_little_heldout_text_does_no_harm(manual, tmp_path):
    lines = Path(manual.dev).read_text().split("\n")[:20]
    snm_pipelines.fit(
        manual.model, tmp_path / "few", heldout=write(tmp_path / "dev", "\n".join(lines))
    )
    snm_pipelines.fit(manual.model, tmp_path / "kn", estimator="kneser-ney")
    few, kn = (snm.load(tmp_path / name).perplexity(manual.sentences) for name in ("few", "kn"))
    assert few < 1.02 * kn


def test_text_set_aside_is_not_counted(train):
    text = babble(0, 1500)
    manifest = manifest_of(train(text, estimator="held-out", order=2))
    counted = sum(shard["total"] for shard in manifest["tables"][0]["shards"])
    total = len(list(reference.events(text, [])))
    assert counted + manifest["heldout"]["events"] == total
    assert 0.005 < manifest["heldout"]["events"] / total < 0.05
    assert "set aside" in manifest["warnings"][0]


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
