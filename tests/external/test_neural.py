"""Hugging Face's causal models, against the loss that `transformers` gives for each sentence."""

import json

import pytest
import torch
import transformers

from snm.errors import SnmError
from snm.recognition.lists.neural import NeuralModel
from tests.arpa.test_like_kenlm import with_word
from tests.recognition.lattices.support import as_slf
from tests.support import write

NAME = "distilbert/distilgpt2"
TEXTS = ["the cat sat", "the cat", "", "the cat sat on a mat", "the hat sat", "a café", "the cat"]
SMALL = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "vocab_size": 50257}


@pytest.fixture(scope="module")
def tokenizer():
    return transformers.AutoTokenizer.from_pretrained(NAME)


def saved(config, tokenizer, folder):
    torch.manual_seed(0)
    config.initializer_range = 0.5
    transformers.AutoModelForCausalLM.from_config(config).save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return str(folder)


def by_its_loss(name, tokenizer, texts):
    model, mark = transformers.AutoModelForCausalLM.from_pretrained(name), tokenizer.eos_token
    sentences = [tokenizer(mark + text + mark, return_tensors="pt").input_ids for text in texts]
    return [-model(ids, labels=ids).loss.item() * (ids.shape[1] - 1) for ids in sentences]


def test_a_real_model(tokenizer):
    model = NeuralModel(f"hf:{NAME}")
    assert model._takes_trees
    expected = by_its_loss(NAME, tokenizer, TEXTS)
    assert model.log_probabilities(TEXTS) == pytest.approx(expected, abs=1e-3)
    assert model.log_probabilities(["THE CAT"]) == pytest.approx(expected[1], abs=1e-3)


@pytest.mark.parametrize(
    ("config", "takes_trees"),
    [
        (transformers.LlamaConfig(**SMALL, intermediate_size=16, max_position_embeddings=12), True),
        (transformers.BloomConfig(**SMALL), False),
    ],
)
def test_other_architectures(tokenizer, tmp_path, config, takes_trees):
    model = NeuralModel(folder := saved(config, tokenizer, tmp_path))
    assert model._takes_trees == takes_trees
    expected = by_its_loss(folder, tokenizer, TEXTS)
    assert model.log_probabilities(TEXTS) == pytest.approx(expected, abs=1e-3)


def test_a_sentence_longer_than_the_context(tokenizer, tmp_path):
    """With no layers and no positions, a token's score depends on the one before it alone."""
    sizes, scores = SMALL | {"num_hidden_layers": 0}, []
    for context in (8, 100):
        config = transformers.LlamaConfig(**sizes, max_position_embeddings=context)
        model = NeuralModel(saved(config, tokenizer, tmp_path / str(context)))
        scores.append(model.log_probabilities([" ".join(TEXTS)]))
    assert scores[0] == pytest.approx(scores[1])


def test_refusals(tokenizer, tmp_path):
    config = transformers.BertConfig(**SMALL, intermediate_size=16)
    with pytest.raises(SnmError, match="does not read from left to right"):
        NeuralModel(saved(config, tokenizer, tmp_path))
    write(tmp_path / "model.safetensors", "damaged")
    with pytest.raises(SnmError, match="cannot be loaded"):
        NeuralModel(str(tmp_path))


def test_rescoring_a_lattice(snm_command, tmp_path):
    slots = [["i"], ["want", "wont"], ["two", "to"], ["go"], ["home", "hum"]]
    arcs = [(n, n + 1, w, -i, 0) for n, slot in enumerate(slots) for i, w in enumerate(slot)]
    lattice, true = write(tmp_path / "u.slf", as_slf(arcs)), "u i want to go home\n"
    rescore = "rescore", write(tmp_path / "lm", with_word("x")), lattice, "--with", f"hf:{NAME}"
    assert snm_command(*rescore, "--lm-weight", 1, "--with-weight", 0).out != true
    assert snm_command(*rescore, "--lm-weight", 1, "--with-weight", 1).out == true
    tuning = "--dev", lattice, "--dev-references", write(tmp_path / "true", true), "--json"
    assert json.loads(snm_command(*rescore, *tuning).out)["winners"] == {"u": true[2:-1]}
