"""Take 100 words out of the training text, and add them back from example sentences.

The sentences that hold them leave the training text: 30 for each word are its examples, and the
rest test it. The baseline adds plain unigrams, with the same total probability.
"""

import random
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import harness, peer
from snm.arpa.backoff import BackoffModel, order_of
from snm.arpa.word_statistics import word_frequencies
from snm.arpa.writer import write_arpa
from snm.scoring.loading import load_ngrams
from snm.text.vocabulary import Vocabulary

_EXAMPLES = 30


def with_unigrams(model: BackoffModel, words: list[str], log10: np.ndarray) -> BackoffModel:
    old = model.orders[0]
    keys = np.arange(len(old.keys) + len(words), dtype=np.uint32)[:, None]
    unigrams = order_of(keys, np.append(old["log10"], log10), np.append(old["backoff"], 0 * log10))
    vocabulary = Vocabulary.of([*model.vocabulary.words.to_pylist(), *words])
    return BackoffModel(vocabulary, [unigrams, *model.orders[1:]]).normalised()


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--train", nargs="+", required=True)
    parser.add_argument("--heldout", required=True)
    parser.add_argument("--test", required=True)
    parser.add_argument("--words", type=int, default=100, help="how many to take out")
    arguments = parser.parse_args()
    sentences = list(peer.sentences(harness.expand(arguments.train)))
    counts, rng = (
        Counter(word for sentence in sentences for word in sentence.split()),
        random.Random(0),
    )
    candidates = sorted(word for word, count in counts.items() if 40 <= count <= 60)
    words = rng.sample(candidates, arguments.words)
    kept, examples, tests, seen = [], [], [], Counter()
    for sentence in sentences:
        if new := set(sentence.split()).intersection(words):
            (examples if min(seen[word] for word in new) < _EXAMPLES else tests).append(sentence)
            seen.update(new)
        else:
            kept.append(sentence)
    other = [s for s in peer.sentences([arguments.test]) if set(s.split()).isdisjoint(words)]
    with harness.scratch(arguments) as folder:

        def saved(name: str, lines: list[str]) -> Path:
            (folder / name).write_text("\n".join(lines), "utf-8")
            return folder / name

        models = {name: folder / f"{name}.arpa" for name in ("before", "examples", "unigrams")}
        harness.snm(
            "train",
            saved("text", kept),
            "--min-count",
            3,
            "--heldout",
            arguments.heldout,
            "-o",
            folder / "model",
            "--arpa",
            models["before"],
        )
        harness.snm(
            "add-words",
            folder / "model",
            *words,
            "--examples",
            saved("examples", examples),
            "-o",
            models["examples"],
        )
        base, wanted = (
            load_ngrams(models["before"]),
            word_frequencies(load_ngrams(models["examples"]))[-len(words) :],
        )
        reached = word_frequencies(with_unigrams(base, words, np.log10(wanted)))[-len(words) :]
        write_arpa(
            with_unigrams(base, words, np.log10(wanted * wanted / reached)),
            str(models["unigrams"]),
            None,
            None,
        )
        harness.header("model", "sentences with the words", "other text")
        texts = saved("tests", tests), saved("other", other)
        for name, path in models.items():
            with_words = "" if name == "before" else harness.perplexities(path, texts[0])
            harness.row(name, with_words, harness.perplexities(path, texts[1], 2))


if __name__ == "__main__":
    main()
