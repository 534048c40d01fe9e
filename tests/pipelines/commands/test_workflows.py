"""Each workflow gives from Python what its command prints, and is silent with --quiet."""

import json

import numpy as np
import pytest

import snm
import snm_pipelines
from tests.recognition.decoder.support import LETTERS, TEXT, spoken
from tests.recognition.test_lists import json_list
from tests.support import write


@pytest.fixture
def model(train):
    return train(TEXT, estimator="kneser-ney", order=3)


@pytest.fixture
def printed(snm_command):
    def printed(*arguments):
        result = snm_command(*arguments, "--json")
        assert (result.status, result.err) == (0, "")
        return json.loads(result.out)

    return printed


def test_decode_and_rescore_count_the_same_errors(model, printed, tmp_path):
    np.savez(tmp_path / "e.npz", labels=LETTERS, u1=spoken("the cat sat"))
    references = write(tmp_path / "ref", "u1 THE CAT RAN\n")
    lists = tmp_path / "lists"
    report = snm_pipelines.decode(
        model, tmp_path / "e.npz", references=references, output_lists=lists, nbest=1
    )
    assert (report["winners"], report["wer_after"]) == ({"u1": "the cat sat"}, 1 / 3)
    command = printed("decode", model, "e.npz", "--references", "ref", "--quiet")
    assert all(command[key] == report[key] for key in ("winners", "wer_before", "wer_after"))
    rescored = snm_pipelines.rescore(model, lists, references=references, lm_weight=1)
    assert (rescored["winners"], rescored["wer_after"]) == (report["winners"], 1 / 3)
    assert rescored == printed(
        "rescore", model, lists, "--references", "ref", "--lm-weight", 1, "-q"
    )


def test_reranking(printed, tmp_path):
    rows = [json_list(["a hat " * 10, "a cat " * 10], "a cat " * 10, f"u{i}") for i in range(300)]
    lists, reranker = write(tmp_path / "lists", "\n".join(rows)), tmp_path / "reranker"
    assert snm_pipelines.train_reranker(lists, reranker)["wer_after"] == 0
    report = snm_pipelines.apply_reranker(reranker, lists)
    assert set(report["winners"].values()) == {("a cat " * 10).strip()}
    assert report == printed("rerank", "apply", reranker, lists)


def test_mix(model, train, printed, tmp_path):
    models = [model, train("a dog ran\n" * 3, estimator="kneser-ney", order=3)]
    heldout = write(tmp_path / "dev", "the cat sat\n" * 90 + "a dog ran\n" * 10)
    report = snm_pipelines.mix(models, tmp_path / "mix.arpa", heldout=heldout)
    assert report["weights"][0] > report["weights"][1] > 0
    assert report == printed("mix", *models, "--heldout", heldout, "-o", "again.arpa", "--quiet")
    assert (tmp_path / "mix.arpa").read_bytes() == (tmp_path / "again.arpa").read_bytes()


def test_add_words(model, snm_command, tmp_path):
    added = snm_pipelines.add_words(model, [], tmp_path / "new.arpa", like=[("emu", "cat")])
    assert [(word, donors) for word, _, donors in added] == [("emu", ["cat"])]
    assert "emu" in snm.load(tmp_path / "new.arpa")
    result = snm_command("add-words", model, "--like", "emu", "cat", "-o", "again.arpa", "--quiet")
    assert (result.status, result.err) == (0, "")
    assert (tmp_path / "new.arpa").read_bytes() == (tmp_path / "again.arpa").read_bytes()
