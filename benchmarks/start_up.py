"""Training on 100 lines, as a ratio to importing the libraries that every run needs."""

import itertools
import shutil
import sys

from benchmarks import harness, peer

_IMPORTS = "import apache_beam, numba, pyarrow.parquet"


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("text", nargs="+")
    parser.add_argument("--runs", type=int, default=6, help="the fastest of them counts")
    arguments = parser.parse_args()
    with harness.scratch(arguments) as folder:
        lines = itertools.islice(peer.sentences(harness.expand(arguments.text)), 100)
        (folder / "text").write_text("\n".join(lines), "utf-8")
        imports, runs = [], []
        for _ in range(arguments.runs):  # The first may compile.
            imports.append(harness.measure([sys.executable, "-c", _IMPORTS]))
            outputs = "-o", folder / "model", "--arpa", folder / "lm.arpa"
            runs.append(harness.snm("train", folder / "text", *outputs))
            shutil.rmtree(folder / "model")
    base, run = min(imports), min(runs)
    harness.header("run", "seconds", "ratio", "stages")
    harness.row(f"`{_IMPORTS}`", base.seconds, 1.0, "")
    harness.row("100 lines to an ARPA file", run.seconds, run.seconds / base.seconds, run.stages)


if __name__ == "__main__":
    main()
