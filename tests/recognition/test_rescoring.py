import json
import math
import random
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import check_grad

import snm
import snm_pipelines
from snm.recognition.lattices.paths import best_path
from snm.recognition.lists import reranking
from snm.recognition.lists.choices import choices_of
from snm.recognition.lists.nbest import Hypothesis, NBest, read_lists
from snm.recognition.lists.rescoring import Rescoring, tune_weights
from snm.recognition.lists.weights import Scores, Weights
from snm.scoring.hints import Gains
from tests.arpa.test_like_kenlm import with_word
from tests.recognition.lattices.support import lattice_of, random_arcs
from tests.support import babble, mixed_config, write


def noisy_lists(sentences, seed, words):
    """The truth among corruptions, with acoustic scores that tell little."""
    rng, lists = random.Random(seed), []
    for number, sentence in enumerate(sentences):
        texts = [sentence]
        for _ in range(6):
            texts.append(
                " ".join(rng.choice(words) if rng.random() < 0.2 else w for w in sentence.split())
            )
        hypotheses = [{"text": text, "acoustic": rng.gauss(-900, 30)} for text in texts]
        hypotheses.sort(key=lambda hypothesis: -hypothesis["acoustic"])
        lists.append(
            {"id": f"utt-{seed}-{number}", "reference": sentence, "hypotheses": hypotheses}
        )
    return lists


def as_json_lines(path, lists):
    return write(path, "".join(json.dumps(nbest) + "\r\n" for nbest in lists))


def as_kaldi(folder, lists):
    ranked = [(f"{n['id']}-{rank}", h) for n in lists for rank, h in enumerate(n["hypotheses"], 1)]
    write(folder / "text", "".join(f"{key} {h['text']} \n" for key, h in sorted(ranked, key=str)))
    write(folder / "ac_cost", "".join(f"{key} {-h['acoustic']}\n" for key, h in ranked))
    write(folder / "ref", "".join(f"{n['id']}\t{n['reference']}\n" for n in lists))
    return folder


def test_rescoring_in_both_formats(manual, snm_command, tmp_path):
    words = snm.load(manual.model).vocabulary[3:500]
    dev, test = (
        noisy_lists(manual.sentences[:60], 0, words),
        noisy_lists(manual.sentences[60:120], 1, words),
    )
    paths = as_json_lines(tmp_path / "test", test), as_json_lines(tmp_path / "dev", dev)
    report = json.loads(
        snm_command("rescore", manual.model, paths[0], "--dev", paths[1], "--json").out
    )
    assert report["wer_oracle"] == 0
    assert report["wer_after"] < 0.4 * report["wer_before"]
    folder = as_kaldi(tmp_path / "kaldi", test)
    weights = "--lm-weight", report["lm_weight"], "--word-penalty", report["word_penalty"]
    result = snm_command(
        "rescore",
        manual.arpa,
        folder,
        "--references",
        folder / "ref",
        *weights,
        "--output-lists",
        "out",
    )
    assert dict(line.split(" ", 1) for line in result.out.splitlines()) == report["winners"]
    assert "wer after" in result.err
    first = read_lists("out")[0].hypotheses[0]
    model = snm.load(manual.model)
    shares = sum(word not in model for word in first.text.split()) * model.unknown_share
    assert first.lm == pytest.approx((model.score(first.text) + shares) * math.log(10), rel=1e-5)


def test_errors():
    texts = ["a b c", "a x c d", "", "c"]
    assert NBest("u", [Hypothesis(text, 0) for text in texts], reference="a b c").errors() == [
        0,
        2,
        3,
        2,
    ]
    assert NBest("u", [Hypothesis(text, 0) for text in texts], reference="").errors() == [
        3,
        4,
        0,
        1,
    ]


def test_earlier_winners_are_the_context(train):
    model = snm.load(train(babble(0), heldout=babble(1), config=mixed_config(cache=30)))
    texts = [*filter(None, babble(2, 17).split("\n")), ""]
    lists = [
        NBest(str(i), [Hypothesis(t, 0) for t in texts[3 * i : 3 * i + 3]], "ab"[i % 2])
        for i in range(6)
    ]
    histories = {"a": [], "b": []}
    for nbest, scores in zip(lists, Rescoring(model, lists).under(Weights(1, 2)), strict=True):
        history = histories[nbest.document]
        expected = [model.score(h.text, history=history) * math.log(10) for h in nbest.hypotheses]
        assert scores.lm == pytest.approx(expected)
        history.append(nbest.hypotheses[np.argmax(scores.total(Weights(1, 2)))].text)


def planted(sentences, seed):
    """The recognizer prefers "duh" to "the"."""
    lists = noisy_lists([s for s in sentences if "the" in s.split()], seed, ["x", "y"])
    for nbest in lists:
        wrong = " ".join("duh" if word == "the" else word for word in nbest["reference"].split())
        for hypothesis in nbest["hypotheses"]:
            hypothesis["acoustic"] = -5.0 if hypothesis["text"] == nbest["reference"] else -20.0
        nbest["hypotheses"].insert(0, {"text": wrong, "acoustic": 0.0})
    return lists


@pytest.mark.parametrize("method", ["perceptron", "crf"])
def test_reranking_removes_a_planted_error(manual, snm_command, tmp_path, method):
    train = as_json_lines(tmp_path / "train", planted(manual.sentences[:120], 0))
    test = as_json_lines(tmp_path / "test", planted(manual.sentences[120:220], 1))
    assert snm_command("rerank", "train", train, "--method", method, "-o", "reranker").status == 0
    report = json.loads(
        snm_command("rerank", "apply", "reranker", test, "-o", "winners", "--json").out
    )
    assert report["wer_after"] < 0.1 * report["wer_before"]
    assert len(Path("winners").read_text().splitlines()) == report["utterances"]


def test_the_perceptron_averages_over_all_steps():
    lists = [msgspec.convert(n, NBest) for n in noisy_lists(["a b c a", "c b"] * 4, 0, "xy")]
    found = [choices_of(nbest, 0) for nbest in lists]
    index = {name: i for i, name in enumerate({name for each in found for name in each.names})}

    def counts(text):
        words = ["<s>", *text.split(), "</s>"]
        ngrams = [words[i : i + n] for n in (1, 2, 3) for i in range(len(words) - n + 1)][1:]
        return np.bincount([index[" ".join(ngram)] for ngram in ngrams], minlength=len(index))

    weights, steps = np.zeros(len(index)), []
    for model in reranking._perceptron([reranking._Example(c, index, 9) for c in found], 1.0):
        for nbest in lists:
            chosen = max(nbest.hypotheses, key=lambda h: counts(h.text) @ weights + h.acoustic / 9)
            weights = weights + counts(nbest.reference) - counts(chosen.text)
            steps.append(weights)
        assert model[:-1] == pytest.approx(np.mean(steps, axis=0))
    assert weights.any()


def test_the_crfs_gradient():
    rng, graph = np.random.default_rng(0), lattice_of(random_arcs(0, "ab"))
    features = sparse.csr_array(rng.normal(size=(len(graph.arcs.lm), 4)))
    rest = features, graph, best_path(graph, graph.arcs.lm), 0.5
    loss, gradient = (lambda w, i=i: reranking.crf_loss(w, *rest)[i] for i in range(2))
    assert check_grad(loss, gradient, rng.normal(size=4)) < 1e-5


def test_the_weights_of_several_models_are_tuned_together():
    """Two models see the errors through noise of their own, and the third sees noise alone."""
    rng = np.random.default_rng(0)
    errors, words = rng.integers(0, 6, (2, 150, 8))
    acoustic, lm, second, third = rng.normal(size=(4, 150, 8)) * 2
    further = zip(second - errors, third, strict=True)
    none, gains = 0 * words, [Gains([[]] * 8)] * 150
    lists = list(map(Scores, acoustic - errors, lm - errors, words, none, none, gains, further))
    weights, others = tune_weights(lists, errors)
    assert 0.5 < others[0] / weights.lm_weight < 2
    assert others[1] < 0.3 * weights.lm_weight


def test_a_further_model(manual, snm_command, refused, tmp_path, monkeypatch):
    words = snm.load(manual.model).vocabulary[3:500]
    lists = as_json_lines(tmp_path / "lists", noisy_lists(manual.sentences[:30], 0, words))
    rescore = "rescore", write(tmp_path / "poor", with_word("x")), lists, "--json"
    alone = json.loads(snm_command(*rescore, "--dev", lists).out)
    both = json.loads(snm_command(*rescore, "--dev", lists, "--with", manual.model).out)
    assert both["wer_after"] < 0.5 * alone["wer_after"]
    given = "--lm-weight", both["lm_weight"], "--word-penalty", both["word_penalty"]
    weight = "--with-weight", *both["with_weights"]
    assert json.loads(snm_command(*rescore, *given, "--with", manual.model, *weight).out) == both
    assert "one --with-weight for each" in refused(*rescore, *given, "--with", manual.model)
    assert "write hf:a/b" in refused(*rescore, *given, "--with", "a/b", *weight)
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "'.[neural]'" in refused(*rescore, *given, "--with", "hf:a/b", *weight)


def test_mistakes(manual, refused, tmp_path):
    lists = noisy_lists(manual.sentences[:3], 0, ["x"])
    good, folder = as_json_lines(tmp_path / "good", lists), as_kaldi(tmp_path / "kaldi", lists)
    rescore = "rescore", manual.model
    assert "--lm-weight" in refused(*rescore, good)
    assert "--dev-references" in refused(*rescore, good, "--dev", folder)
    assert "line 2" in refused(
        *rescore, as_json_lines(tmp_path / "bad", [lists[0], {"id": "x"}]), "--lm-weight", 1
    )
    assert "would be lost" in refused(*rescore, good, "--lm-weight", 1, "-o", good)
    write(folder / "ac_cost", "utt-0-0-1 much\n")
    assert "ac_cost, line 1" in refused(*rescore, folder, "--lm-weight", 1)
    assert "is no reranker" in refused("rerank", "apply", good, good)


@pytest.mark.parametrize("form", ["model", "arpa", "best"])
def test_a_nonsense_word_gets_only_its_share_of_the_unknown_word(manual, form, tmp_path):
    if form == "best":
        snm_pipelines.train(manual.train, tmp_path / "best", config="best", min_count=2)
    model, rng = snm.load(getattr(manual, form, tmp_path / "best")), random.Random(0)
    known = [s.split() for s in manual.sentences if all(word in model for word in s.split())]
    lists = []
    for words in known:
        at = rng.randrange(len(words))
        texts = " ".join(words), " ".join([*words[:at], "zxqv", *words[at + 1 :]])
        lists.append(NBest("", [Hypothesis(text, 0.0) for text in texts]))
    gains = [s.lm[1] > s.lm[0] for s in Rescoring(model, lists).scores(lambda *_: 0)]
    whole = [model.score(n.hypotheses[1].text) > model.score(n.hypotheses[0].text) for n in lists]
    assert np.mean(gains) < 0.01 < 0.3 < np.mean(whole)
