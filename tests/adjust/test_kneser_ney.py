import math

import pytest

import snm
import snm_pipelines
from examples.manual_text import documents
from snm.config_file import load_config
from snm.scoring.text_files import evaluate_files
from snm.text.options import TextFormat
from tests import reference
from tests.support import babble, manifest_of


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("name", ["prose", "babble"])
def test_equals_the_textbook_recursion(train, order, name):
    text, test = (
        (babble(0), babble(1, 15))
        if name == "babble"
        else ("\n".join(documents()[:4]), documents()[5])
    )
    model = snm.load(
        train(text, order=order, estimator="kneser-ney", _task_size=2000), build_index=False
    )
    words = reference.vocabulary(text)
    p = reference.kneser_ney(reference.count(load_config(order=order), text, words), order, words)
    expected = [math.log10(p(context, word)) for _, context, word in reference.events(test, words)]
    found = [score.log10 for line in test.split("\n") if line for score in model.full_scores(line)]
    assert found == pytest.approx(expected, abs=1e-6)


def test_says_when_it_falls_back(train):
    assert "fixed discounts" in manifest_of(train("a b c", estimator="kneser-ney"))["warnings"][0]


def test_news_counts_and_perplexity_are_those_of_lmplz(shared_data, tmp_path):
    shards = sorted((shared_data / "one-billion-word").iterdir())
    snm_pipelines.train(shards[2:], tmp_path / "model", min_count=3, estimator="kneser-ney")
    tables = manifest_of(tmp_path / "model")["tables"]
    counts = [sum(sum(shard["group_pairs"]) for shard in table["shards"]) for table in tables]
    assert counts[1:] == [1_715_103, 4_538_098, 6_153_816, 6_550_661]
    result = evaluate_files(snm.load(tmp_path / "model"), [str(shards[0])], TextFormat())
    assert result.tokens == 159_658
    assert result.perplexity == pytest.approx(185.6, rel=0.002)
