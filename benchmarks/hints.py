"""Word error and processor time of the decoder with simulated hints.

A word is rare if it is outside the model's 5,000 likeliest. Each utterance's hints are its rare
words, hidden among 100 others. Wrong hints are those others alone, at the same tuned strength.
"""

import random
from collections import Counter

import numpy as np

import snm
from benchmarks import emissions, harness

_DISTRACTORS, _TIMINGS = 100, 3


def main() -> None:
    parser = emissions.parser(__doc__)
    parser.add_argument("model")
    parser.add_argument("--common", type=int, default=5000, help="how many words are not rare")
    arguments = parser.parse_args()
    speech, model = emissions.Speech(arguments.speech, arguments.folds), snm.load(arguments.model)
    ranked = [model.vocabulary[i] for i in np.argsort(-model.distribution("", bos=False))]
    common = set(ranked[: arguments.common])
    others = [word for word in ranked[arguments.common :] if word.isalpha()]
    rare = {n: [w for w in t.split() if w not in common] for n, t in speech.references.items()}
    draw = random.Random(0).sample
    wrong = {n: [w for w in draw(others, _DISTRACTORS) if w not in rare[n]] for n in rare}
    kinds = {"none": None, "right": {n: rare[n] + wrong[n] for n in rare}, "wrong": wrong}
    decoder = snm.Decoder(model, speech.labels, workers=1)
    texts: dict[str, dict[str, str]] = {kind: {} for kind in kinds}
    seconds = dict.fromkeys(kinds, 0.0)
    for own in speech.folds(decoder, kinds["right"]):
        runs = [
            {k: speech.decode(decoder, own, h) for k, h in kinds.items()} for _ in range(_TIMINGS)
        ]
        for kind in kinds:
            texts[kind] |= runs[0][kind][0]
            seconds[kind] += min(run[kind][1] for run in runs)

    def found(texts: dict[str, str], unknown: bool) -> str:
        wanted = {n: Counter(w for w in rare[n] if not (unknown and w in model)) for n in rare}
        right = sum((wanted[n] & Counter(texts[n].split())).total() for n in rare)
        return f"{right} of {sum(each.total() for each in wanted.values())}"

    harness.header("hints", "word error", "change", "rare words right", "unknown ones", "time")
    for kind, own in texts.items():
        rates = speech.rate(own), speech.rate(own, texts["none"])
        harness.row(
            kind, *rates, found(own, False), found(own, True), seconds[kind] / seconds["none"]
        )


if __name__ == "__main__":
    main()
