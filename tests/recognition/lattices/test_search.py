import json
import math
from collections import Counter

import numpy as np
import pytest

import snm
from snm.recognition.lattices.paths import best_paths
from snm.recognition.lattices.reading import read_lattices
from snm.recognition.lattices.writing import as_slf as written
from snm.recognition.lists.choices import choices_of
from snm.recognition.lists.lattice_search import Search, Searched
from snm.recognition.lists.nbest import Hypothesis, NBest, read_lists
from snm.recognition.lists.rescoring import LatticeRescoring
from snm.recognition.lists.weights import Weights
from tests.arpa.test_like_kenlm import arpa
from tests.recognition.lattices.support import (
    as_kaldi,
    as_slf,
    best_of_each,
    lattice_of,
    paths,
    random_arcs,
    sausage,
)
from tests.support import babble, mixed_config, write

WORDS = ["the", "of", "is", "a", "zxqv"]


def ln(model, text, history=()):
    shares = sum(word not in model for word in text.split()) * model.unknown_share
    return (model.score(text, history=history) + shares) * math.log(10)


@pytest.mark.parametrize("seed", range(3))
def test_every_path_gets_an_ngram_models_score(manual, seed):
    model, lattice = snm.load(manual.model), lattice_of(random_arcs(seed, WORDS))
    found = paths(Searched(lattice, model, (), (2, 1), Search()).lattice)
    assert [path[:2] for path in found] == [path[:2] for path in paths(lattice)]
    assert [lm for *_, lm in found] == pytest.approx([ln(model, text) for text, *_ in found])


def test_a_beam_drops_paths_and_keeps_the_best(manual):
    model = snm.load(manual.model)
    for seed in range(10):
        lattice = lattice_of(random_arcs(seed, WORDS, 30))
        exact, narrow = (Searched(lattice, model, (), (2, 9), Search(beam=b)) for b in (None, 5))
        assert narrow.first_choice == exact.first_choice
        assert len(narrow.lattice.arcs.lm) < len(exact.lattice.arcs.lm)
        best = [
            s.hypotheses(best_paths(s.lattice, s.lattice.scores(2, 9), 1)) for s in (exact, narrow)
        ]
        assert best[0] == best[1]


def test_a_model_with_a_cache_sees_earlier_winners(train):
    model = snm.load(train(babble(0), heldout=babble(1), config=mixed_config(cache=30)))
    lists = [NBest(str(i), [], "ab"[i % 2]) for i in range(4)]
    for seed, nbest in enumerate(lists):
        nbest.lattice = lattice_of(random_arcs(seed, ["w0", "w1", "w3"], 5))
    weights, histories = Weights(1, 2), {"a": [], "b": []}
    found = LatticeRescoring(model, lists, [model]).under(weights, [0.5])
    for nbest, scores in zip(lists, found, strict=True):
        history = histories[nbest.document]
        expected = [ln(model, h.text, history) for h in nbest.hypotheses]
        assert scores.lm == pytest.approx(expected, rel=1e-5)
        assert scores.further[0] == pytest.approx(expected, rel=1e-5)
        best = best_of_each(
            nbest.lattice, lambda t, a, _, h=history: a + 1.5 * ln(model, t, h) + 2 * len(t.split())
        )
        history.append(nbest.hypotheses[np.argmax(scores.total(weights, [0.5]))].text)
        assert history[-1] == next(iter(best))


def test_graph_costs_keep_their_other_parts(manual, snm_command, tmp_path):
    unigrams = [f"-1.{i}\t{word}\t-0.1" for i, word in enumerate(WORDS) if word != "a"]
    old, arcs = write(tmp_path / "old", arpa(unigrams, ["-0.1\ta the"])), random_arcs(0, WORDS, 5)
    rescore = (
        "rescore",
        manual.model,
        write(tmp_path / "lat", as_kaldi("u", arcs)),
        "--lm-weight",
        2,
    )
    new, first = snm.load(manual.model), snm.load(old)
    for flags, rest in (
        ((), lambda *_: 0),
        (("--first-pass", old), lambda text, graph: graph - first.score(text) * math.log(10)),
    ):
        assert snm_command(*rescore, *flags, "--output-lists", "out", "--paths", 9).status == 0
        best = best_of_each(
            lattice_of(arcs), lambda t, a, g, r=rest: a + 2 * (r(t, g) + ln(new, t))
        )
        found = {h.text: h.score for h in read_lists("out")[0].hypotheses}
        assert found == pytest.approx(dict(list(best.items())[:9]))


def test_tuning_in_both_formats(manual, snm_command, tmp_path):
    words, sentences = snm.load(manual.model).vocabulary[3:500], manual.sentences[:24]
    lattices = [sausage(sentence, i, words) for i, sentence in enumerate(sentences)]
    true = write(tmp_path / "true", "".join(f"u{i} {s}\n" for i, s in enumerate(sentences)))
    scaled = [[(*a[:3], a[3] / 50, 0) for a in arcs] for arcs in lattices]  # Far from the usual.
    for i in range(12):
        write(tmp_path / "dev" / f"u{i}.slf", as_slf(scaled[i]))
    write(tmp_path / "test", "".join(as_kaldi(f"u{i}", scaled[i]) for i in range(12, 24)))
    references = "--references", true, "--dev-references", true
    flags = "--dev", "dev", "--output-lattices", "out.gz", "--json"
    report = json.loads(snm_command("rescore", manual.model, "test", *references, *flags).out)
    assert report["wer_oracle"] == 0
    assert report["wer_after"] < 0.3 * report["wer_before"]
    again = {n.id: n.hypotheses[0].text for n in read_lists("out.gz")}
    assert again == report["winners"]
    assert snm_command("rescore", manual.model, "out.gz", "--lm-weight", 1).status == 0


def test_written_lattices_read_back(tmp_path):
    lattice = lattice_of([(0, 1, "a", -1.5, -2), (1, 2, "b", 0, 1), (0, 2, "c", 1e-3, 0)])
    lattice.id, lattice.words[1:], lattice.weights = "x/a 'b'", ["'n'", "é\\303", 'x="y"'], (9, -1)
    (read,) = read_lattices(write(tmp_path / "lat", written(lattice)))
    assert (read.id, read.weights, paths(read)) == (lattice.id, (9, -1), paths(lattice))


def test_a_paths_ngrams_are_those_of_its_words():
    def ngrams(choices, path):
        return +Counter(dict(zip(choices.names, choices.counts[path].sum(axis=0), strict=True)))

    nbest = NBest("u", [])
    nbest.lattice = lattice_of(random_arcs(1, "ab"))
    choices = choices_of(nbest, 1)
    for path in best_paths(choices.graph, choices.baseline, 40):
        alone = choices_of(NBest("u", [Hypothesis(choices.graph.text(path), 0)]), 1)
        assert ngrams(choices, path) == ngrams(alone, [0])


@pytest.mark.parametrize("method", ["perceptron", "crf"])
def test_reranking_removes_a_planted_error(manual, snm_command, tmp_path, method):
    """The recognizer prefers "duh" to "the"."""
    sentences = [s for s in manual.sentences if "the" in s.split()][:24]
    true = write(tmp_path / "true", "".join(f"u{i} {s}\n" for i, s in enumerate(sentences)))
    for i, sentence in enumerate(sentences):
        arcs = [
            (n, n + 1, word, score, 0)
            for n, said in enumerate(sentence.split())
            for word, score in ((said, -1), ("duh", 0 if said == "the" else -9), ("", -9))
        ]
        write(tmp_path / ("train" if i < 16 else "test") / f"u{i}.lat", as_slf(arcs))
    flags = "--references", true, "--json"
    assert (
        snm_command("rerank", "train", "train", *flags, "--method", method, "-o", "r").status == 0
    )
    report = json.loads(snm_command("rerank", "apply", "r", "test", *flags).out)
    assert report["wer_after"] < 0.2 * report["wer_before"]


def test_mistakes(manual, refused, tmp_path):
    text = as_slf(random_arcs(0, WORDS))
    rescore = "rescore", manual.model, "--lm-weight", 1
    good = write(tmp_path / "all/good.slf", text)
    assert "would be lost" in refused(*rescore, "all", "--output-lattices", good)
    assert "above 0" in refused(*rescore, good, "--beam", "nan")
    write(tmp_path / "all/cut.slf", text[:200])
    assert "cut.slf is cut off" in refused(*rescore, "all")
    binary = write(tmp_path / "ark", b"u \xd6\xfd\xb2\x7e")
    assert "ark is a binary" in refused("rerank", "train", binary, "-o", "r")
    lists = write(tmp_path / "lists", "0 ||| a ||| -1\n")
    assert "--first-pass is for lattices" in refused(*rescore, lists, "--first-pass", manual.arpa)
