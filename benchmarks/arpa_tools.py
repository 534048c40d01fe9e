"""`prune`, `add-words` and `mix` on an ARPA file, as ratios to KenLM's time to load that file."""

import sys
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import G, measure, snm, snm_json

_LOAD = "import sys, kenlm; kenlm.Model(sys.argv[1])"


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("text", nargs="+", help="4M words give about 10M n-grams")
    parser.add_argument("--other", required=True, help="a small text, for the model to mix with")
    parser.add_argument("--heldout", required=True, help="text to fit the weights on")
    parser.add_argument("--memory", default="1G", help="for prune and mix")
    arguments = parser.parse_args()
    memory = f"--memory={arguments.memory}"
    with harness.scratch(arguments) as folder:
        large, small = folder / "large.arpa", folder / "small.arpa"
        for text, path in ((arguments.text, large), ([arguments.other], small)):
            snm("train", *text, "-o", folder / path.stem, "--estimator=kneser-ney", "--arpa", path)
        word = snm_json("predict", small, "--top", 1)[0]["word"]
        entries = snm_json("info", folder / large.stem)["entries"]

        def commands(path: Path) -> dict[str, list[object]]:
            return {
                "prune to a fifth": ["prune", path, "--size", entries // 5, memory],
                "add-words": ["add-words", path, "--like", "a_new_word", word],
                "mix, with weights": ["mix", path, small, "--weights", "1,1", memory],
                "mix, fitting them": ["mix", path, small, "--heldout", arguments.heldout, memory],
            }

        for command in commands(small).values():  # Compile whatever each needs.
            snm(*command, "-o", folder / "out.arpa")
        base = min(measure([sys.executable, "-c", _LOAD, large]) for _ in range(2))
        harness.header("command", "seconds", "ratio", "peak memory GB")
        harness.row(f"KenLM loads {entries:,} n-grams", base.seconds, 1.0, base.memory / G)
        for name, command in commands(large).items():
            usage = snm(*command, "-o", folder / "out.arpa")
            harness.row(name, usage.seconds, usage.seconds / base.seconds, usage.memory / G)


if __name__ == "__main__":
    main()
