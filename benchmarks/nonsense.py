"""How often a sentence gains when one of its known words, chosen at random, becomes nonsense."""

import random
from pathlib import Path

import snm
from benchmarks import harness

_NONSENSE, _DRAWS = "zzqxv", 3


def gaining_share(model: snm.LanguageModel, sentences: list[list[str]]) -> float:
    rng, true, swapped = random.Random(0), [], []
    for words in sentences * _DRAWS:
        if known := [i for i, word in enumerate(words) if word in model]:
            place = rng.choice(known)
            true.append(" ".join(words))
            swapped.append(" ".join([*words[:place], _NONSENSE, *words[place + 1 :]]))
    return float((model.score_batch(swapped) > model.score_batch(true)).mean())


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("test", type=Path)
    parser.add_argument("models", nargs="+", type=Path)
    arguments = parser.parse_args()
    sentences = [line.split() for line in arguments.test.read_text("utf-8").splitlines()]
    harness.header("model", "sentences that gain", "perplexity")
    for path in arguments.models:
        share = gaining_share(snm.load(path, build_index=False), sentences)
        harness.row(path.name, f"{share:.2%}", harness.perplexities(path, arguments.test))


if __name__ == "__main__":
    main()
