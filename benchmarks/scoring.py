"""Scoring speed of an n-gram model, beside the `kenlm` module and KenLM's `query` on its export."""

import sys
import time
from collections.abc import Callable

import kenlm

import snm
from benchmarks import harness, peer
from benchmarks.harness import measure

_OPEN = (
    "import sys, snm; snm.load(sys.argv[1]).score('a b'); assert 'apache_beam' not in sys.modules"
)


def fastest(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("model")
    parser.add_argument("text", nargs="+")
    parser.add_argument("--kenlm", required=True, help="the folder with build_binary and query")
    arguments = parser.parse_args()
    sentences = list(peer.sentences(harness.expand(arguments.text)))
    tokens = sum(len(sentence.split()) + 1 for sentence in sentences)
    for label in ("first open", "next open"):
        print(f"{label}: {measure([sys.executable, '-c', _OPEN, arguments.model]).seconds:.2f} s")
    with harness.scratch(arguments) as folder:
        arpa, binary = folder / "lm.arpa", folder / "lm.bin"
        harness.snm("export", arguments.model, "-o", arpa)
        measure([f"{arguments.kenlm}/build_binary", "probing", arpa, binary])
        ours, theirs = snm.load(arguments.model), kenlm.Model(str(binary))
        difference = max(
            abs(a - theirs.score(s))
            for a, s in zip(ours.score_batch(sentences), sentences, strict=True)
        )
        print(f"largest difference in a sentence's log10: {difference:.1e}\n")

        def query(copies: int) -> float:
            """Over several copies of the text, so that loading can be taken off."""
            (folder / "text").write_text("\n".join(sentences * copies), "utf-8")
            command = '"$0" -v summary "$1" < "$2"'
            return min(
                measure(
                    ["sh", "-c", command, f"{arguments.kenlm}/query", binary, folder / "text"]
                ).seconds
                for _ in range(3)
            )

        def step() -> None:
            state = ours.start()
            for sentence in sentences:
                for word in [*sentence.split(), "</s>"]:
                    _, state = ours.step(state, word)

        seconds = {
            "kenlm module, in a loop": fastest(lambda: [theirs.score(s) for s in sentences]),
            "KenLM's query": (query(21) - query(1)) / 20,
            "score_batch": fastest(lambda: ours.score_batch(sentences)),
            "score, in a loop": fastest(lambda: [ours.score(s) for s in sentences]),
            "step, in a loop": fastest(step),
        }
    harness.header("scorer", "ns for each token", "ratio")
    for name, took in seconds.items():
        harness.row(name, round(1e9 * took / tokens), took / seconds["kenlm module, in a loop"])


if __name__ == "__main__":
    main()
