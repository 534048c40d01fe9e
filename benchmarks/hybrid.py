"""A hybrid model of 5,000 words and pieces of spelling, beside a plain one of those words."""

import math
from collections import Counter

from rapidfuzz.distance import Levenshtein

import snm
from benchmarks import bootstrap, emissions, harness


def main() -> None:
    parser = emissions.parser(__doc__)
    parser.add_argument("text", nargs="+")
    parser.add_argument("--vocab-size", type=int, default=5000, help="whole words in each model")
    parser.add_argument("--pieces", type=int, default=1000, help="of the hybrid model")
    arguments = parser.parse_args()
    speech = emissions.Speech(arguments.speech, arguments.folds)
    references, first = speech.references, None
    harness.header("model", "word error", "change", "letter error", "unknown words right")
    with harness.scratch(arguments) as folder:
        train = "train", *arguments.text, "--vocab-size", arguments.vocab_size
        harness.snm(*train, "-o", folder / "plain")
        harness.snm(*train, "-o", folder / "hybrid", "--pieces", arguments.pieces)
        plain = snm.load(folder / "plain")
        unknown = {
            n: Counter(w for w in t.split() if w not in plain) for n, t in references.items()
        }
        for name, model, penalty in (
            ("plain", plain, -math.inf),
            ("plain, spelling unknown words out", plain, 0),
            ("hybrid", folder / "hybrid", 0),
        ):
            texts, _ = speech.cross_validate(
                snm.Decoder(model, speech.labels, unknown_penalty=penalty)
            )
            first = first or texts
            letters = [Levenshtein.distance(texts[n], text) for n, text in references.items()]
            right = sum((unknown[n] & Counter(texts[n].split())).total() for n in references)
            harness.row(
                name,
                speech.rate(texts),
                speech.rate(texts, first),
                bootstrap.rate(letters, list(map(len, references.values()))),
                f"{right} of {sum(each.total() for each in unknown.values())}",
            )


if __name__ == "__main__":
    main()
