"""Word error of PocketSphinx, with its default acoustic model and dictionary, under ARPA files.

SPEECH holds ID.flac files and transcripts.tsv. An ID is SPEAKER-CHAPTER-NUMBER, as in LibriSpeech.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import pocketsphinx
import soundfile

from benchmarks import bootstrap, harness
from snm.recognition.lattices.lattice import Lattice
from snm.recognition.lattices.paths import closest_path
from snm.recognition.lattices.reading import read_lattices
from snm.recognition.lists.nbest import Hypothesis, NBest, write_lists

_HYPOTHESES = 100
_TRIES = 1500


@cache
def decoder(arpa: str) -> pocketsphinx.Decoder:
    return pocketsphinx.Decoder(lm=arpa, loglevel="FATAL")


def decode(arpa: str, speech: Path, output: Path | None, line: str) -> NBest:
    name, reference = line.split("\t")
    recognizer = decoder(arpa)
    recognizer.reinit_feat()  # So that no utterance depends on those that this process had before.
    recognizer.start_utt()
    recognizer.process_raw(
        soundfile.read(speech / f"{name}.flac", dtype="int16")[0].tobytes(), full_utt=True
    )
    recognizer.end_utt()
    hypotheses = [Hypothesis(recognizer.hyp().hypstr, 0.0)]
    if output:
        path = str(output / "lattices" / f"{name}.slf")
        recognizer.get_lattice().write_htk(path)
        (lattice,) = read_lattices(path)
        others = (other.hypstr for other in itertools.islice(recognizer.nbest(), _TRIES) if other)
        texts = list(dict.fromkeys([hypotheses[0].text, *others]))[:_HYPOTHESES]
        scored = [Hypothesis(t, score) for t in texts if (score := acoustic(lattice, t))]
        hypotheses = scored if scored and scored[0].text == texts[0] else hypotheses
    return NBest(name, hypotheses, document=name.rpartition("-")[0], reference=reference)


def acoustic(lattice: Lattice, text: str) -> float | None:
    """Of the best path that spells the text. PocketSphinx's lists have a total score alone."""
    path, errors = closest_path(lattice, lattice.arcs.acoustic, lattice.words, text.split())
    return None if errors else float(lattice.arcs.acoustic[path].sum())


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("arpa", nargs="+")
    parser.add_argument("--output", type=Path, help="for the first model's lists and lattices")
    arguments = parser.parse_args()
    lines = (arguments.speech / "transcripts.tsv").read_text("utf-8").splitlines()
    words, first = [len(line.split()) - 1 for line in lines], None
    harness.header("model", "word error", "more than the first")
    for arpa in arguments.arpa:
        if output := arguments.output if first is None else None:
            (output / "lattices").mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor() as pool:
            lists = list(pool.map(partial(decode, arpa, arguments.speech, output), lines))
        if output:
            write_lists(lists, str(output / "lists.jsonl"))
        errors = [nbest.errors()[0] for nbest in lists]
        more = (
            bootstrap.rate([a - b for a, b in zip(errors, first, strict=True)], words)
            if first
            else ""
        )
        harness.row(Path(arpa).name, bootstrap.rate(errors, words), more)
        first = first or errors


if __name__ == "__main__":
    main()
