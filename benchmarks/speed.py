"""Whole commands, from plain text to the ARPA file, as ratios to `lmplz -o 5 -S 4G`."""

import itertools
import shutil

from benchmarks import harness, peer
from benchmarks.harness import SNM, G, measure, snm

RUNS = {
    "held-out": "--estimator held-out --arpa",
    "kneser-ney": "--estimator kneser-ney --arpa",
    "leave-one-out": "--estimator leave-one-out --arpa",
    "1G": "--estimator held-out --memory 1G --arpa",
    "one-worker": "--estimator held-out --workers 1 --arpa",
    "snm10-skip": "--estimator leave-one-out --config snm10-skip",
}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("lmplz")
    parser.add_argument("text", nargs="+")
    parser.add_argument("--heldout", help="without it, the held-out runs set text aside")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    arguments = parser.parse_args()
    with harness.scratch(arguments) as folder:
        text, out = (
            peer.write_plain(harness.expand(arguments.text), folder / "text"),
            folder / "out",
        )
        with text.open(encoding="utf-8") as file:
            (small := folder / "small").write_text("".join(itertools.islice(file, 1000)), "utf-8")
        harness.header(
            "run", "seconds", "ratio", "peak memory GB", "peak disk GB", "model GB", "stages"
        )

        def options(name: str) -> list[object]:
            flags: list[object] = ["-o", out / "model", *RUNS[name].split()]
            flags += [out / "lm.arpa"] * (flags[-1] == "--arpa")
            return flags + ["--heldout", arguments.heldout] * bool(
                arguments.heldout and "held-out" in flags
            )

        def clear() -> None:
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()

        first = arguments.runs[0]
        env = {"NUMBA_CACHE_DIR": str(folder / "cache")}
        for label in ("cold", "warm"):
            clear()
            usage = measure([*SNM, "train", small, *options(first)], env=env)
            harness.row(
                f"1,000 lines, {first}, {label} cache",
                usage.seconds,
                "",
                usage.memory / G,
                "",
                "",
                usage.stages,
            )
        for name in arguments.runs:  # Compile whatever each run needs.
            clear()
            snm("train", small, *options(name))

        clear()
        base = peer.run_lmplz(arguments.lmplz, text, out / "peer.arpa")
        harness.row("lmplz", base.seconds, 1.0, base.memory / G, "", "", "")
        for name in arguments.runs:
            clear()
            usage = snm("train", text, *options(name), watch=out)
            sizes = usage.memory / G, usage.disk / G, harness.size_of(out / "model") / G
            harness.row(name, usage.seconds, usage.seconds / base.seconds, *sizes, usage.stages)


if __name__ == "__main__":
    main()
