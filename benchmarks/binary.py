"""`snm build_binary` beside KenLM's, on the unpruned 5-grams of a part of the text and of all."""

import filecmp
import os
from pathlib import Path

from benchmarks import harness, peer
from benchmarks.harness import G, measure, snm

STRUCTURES = "probing", "trie", "trie -q 8 -b 8 -a 22"


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("programs", type=Path, help="the folder with lmplz and build_binary")
    parser.add_argument("text", nargs="+")
    parser.add_argument("--part", type=int, default=4_000_000, help="words; gives 10M n-grams")
    parser.add_argument("--structures", nargs="+", default=STRUCTURES, help="with their flags")
    arguments = parser.parse_args()
    with harness.scratch(arguments) as folder:
        whole = peer.write_plain(harness.expand(arguments.text), folder / "whole")
        with whole.open(encoding="utf-8") as lines, (folder / "part").open("wb") as part:
            words = 0
            while words < arguments.part and (line := lines.readline()):
                words += len(line.split())
                part.write(line.encode())
        columns = "seconds", "ratio", "peak memory GB", "bytes an n-gram", "same bytes"
        harness.header("n-grams", "structure", "program", *columns)
        arpa, theirs, ours = folder / "lm.arpa", folder / "theirs.bin", folder / "ours.bin"
        for text in (folder / "part", whole):
            peer.run_lmplz(arguments.programs / "lmplz", text, arpa)
            for structure in arguments.structures:
                flags, count = ["-S", "4G", *structure.split(), arpa], peer.ngram_count(arpa)
                if text != whole:  # Compile the kernels.
                    snm("build_binary", *flags, ours)
                os.sync()
                base = measure([arguments.programs / "build_binary", *flags, theirs])
                own = snm("build_binary", *flags, ours)
                same = "yes" if filecmp.cmp(theirs, ours, shallow=False) else "no"
                for program, usage, path in (("KenLM", base, theirs), ("snm", own, ours)):
                    costs = usage.seconds, usage.seconds / base.seconds, usage.memory / G
                    size = path.stat().st_size / count
                    harness.row(count, structure, program, *costs, size, same * (path == ours))
                    path.unlink()


if __name__ == "__main__":
    main()
