"""Word error and processor time of the decoder, beside pyctcdecode and flashlight-text.

The change from pyctcdecode, with the same ARPA file, is the decoder's share of a gain. The change
from snm's decoder with that file is the model's share.

With --test, every decoder's weights are chosen on SPEECH, and the figures are those of the test
utterances. Without it, the peers get the best weights of a grid for all of SPEECH, and snm's are
cross-validated.
"""

import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from pyctcdecode import build_ctcdecoder

import snm
from benchmarks import emissions, harness

Decode = Callable[[np.ndarray], str]
PYCTCDECODE_GRID = (0.2, 0.3, 0.4, 0.6), (-1.0, 0.0, 1.5), (-20.0, -10.0, -4.0)
"""alpha, beta and unk_score_offset."""
FLASHLIGHT_GRID = (0.8, 1.2, 1.6, 2.0), (-1.0, 0.5, 2.0)
"""lm_weight and word_score."""


def with_pyctcdecode(arpa: str, labels: list[str]) -> Callable[..., Decode]:
    decoder = build_ctcdecoder(labels, arpa)

    def under(alpha: float, beta: float, unknown: float, beam: int) -> Decode:
        decoder.reset_params(alpha=alpha, beta=beta, unk_score_offset=unknown)
        return partial(decoder.decode, beam_width=beam)

    return under


def with_flashlight(arpa: str, labels: list[str], vocabulary: list[str]) -> Callable[..., Decode]:
    words = ["<unk>", *(word for word in vocabulary if set(word) <= set(labels) - {"|"})]
    lm, space = KenLM(arpa, Dictionary(words)), labels.index("|")
    trie, start = flashlight.Trie(len(labels), space), lm.start(False)
    for number, word in enumerate(words[1:], 1):
        trie.insert([*map(labels.index, word), space], number, lm.score(start, number)[1])
    trie.smear(flashlight.SmearingMode.MAX)

    def under(weight: float, penalty: float, beam: int) -> Decode:
        options = flashlight.LexiconDecoderOptions(
            beam, len(labels), 25, weight, penalty, -np.inf, 0, False, flashlight.CriterionType.CTC
        )
        decoder = flashlight.LexiconDecoder(options, trie, lm, space, 0, 0, [], False)

        def decode(table: np.ndarray) -> str:
            # A last frame for the space that ends the last word.
            table = np.vstack([table, np.where(np.arange(len(labels)) == space, 0, -30)], dtype="f")
            best = decoder.decode(table.ctypes.data, *table.shape)[0]
            return " ".join(words[number] for number in best.words if number >= 0)

        return decode

    return under


def run(decode: Decode, speech: emissions.Speech) -> tuple[dict[str, str], float]:
    """The words, and the seconds of processor time."""
    started = time.process_time()
    texts = {name: decode(table) for name, table in speech.heard.items()}
    return texts, time.process_time() - started


def best_of_grid(
    under: Callable[..., Decode], speech: emissions.Speech, *grid: tuple[float, ...]
) -> tuple[float, ...]:
    """The weights that make the fewest errors, at a beam of 50."""

    def errors(weights: tuple[float, ...]) -> int:
        return speech.errors(run(under(*weights, 50), speech)[0]).sum()

    return min(itertools.product(*grid), key=errors)


def main() -> None:
    parser = emissions.parser(__doc__)
    parser.add_argument("arpa", help="for the peers, and for snm")
    parser.add_argument("models", nargs="*")
    parser.add_argument("--test", type=Path, help="a folder like SPEECH, to report on")
    arguments = parser.parse_args()
    speech = emissions.Speech(arguments.speech, arguments.folds)
    test = emissions.Speech(arguments.test, arguments.folds) if arguments.test else speech
    if test.labels != speech.labels:
        parser.error("SPEECH and --test must have the same labels")
    labels, arpa = [label.lower() for label in speech.labels], arguments.arpa

    def tune_and_run(decoder: snm.Decoder) -> tuple[dict[str, str], float]:
        if test is speech:
            return speech.cross_validate(decoder)
        decoder.tune(speech.heard, speech.references, documents=speech.documents)
        return test.decode(decoder, test.heard)

    def report(
        name: str, model: str, texts: dict[str, str], seconds: float, base: dict | None = None
    ) -> None:
        changes = test.rate(texts, peer), test.rate(texts, base) if base else ""
        harness.row(name, model, test.rate(texts), *changes, seconds / peer_seconds)

    changes = "change from pyctcdecode", "change from snm with the ARPA file"
    harness.header("decoder", "model", "word error", *changes, "processor time, as a ratio")
    under = with_pyctcdecode(arpa, labels)
    weights = best_of_grid(under, speech, *PYCTCDECODE_GRID)
    peer, peer_seconds = run(under(*weights, 100), test)
    report(f"pyctcdecode, beam 100, {weights}", arpa, peer, peer_seconds)
    decoder = snm.Decoder(arpa, labels, workers=1)
    report("the likeliest labels", "", *run(decoder.greedy, test))
    own, seconds = tune_and_run(decoder)
    report("snm", arpa, own, seconds)
    for path in arguments.models:
        report("snm", path, *tune_and_run(snm.Decoder(path, labels, workers=1)), base=own)
    under = with_flashlight(arpa, labels, decoder.model.vocabulary)
    weights = best_of_grid(under, speech, *FLASHLIGHT_GRID)
    report(f"flashlight-text, beam 500, {weights}", arpa, *run(under(*weights, 500), test))


if __name__ == "__main__":
    main()
