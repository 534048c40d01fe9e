"""The same 100 MB of words in awkward files, and how soon hopeless files are refused."""

import gzip
import random
import shutil

import zstandard

from benchmarks import harness, peer
from benchmarks.harness import SNM, G, measure, snm


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("text", nargs="+")
    parser.add_argument("--bytes", type=int, default=100_000_000, help="the size of each input")
    parser.add_argument("--files", type=int, default=10_000, help="for the input in many files")
    arguments = parser.parse_args()
    size, files = arguments.bytes, arguments.files
    many, archive = f"{files:,} files", f"archive of a {size / 1e6:g} GB word"
    text = "\n".join(peer.sentences(harness.expand(arguments.text))).encode()[:size]
    text = text[: text.rindex(b"\n") + 1]
    with harness.scratch(arguments) as folder:
        (folder / "plain").write_bytes(text)
        (folder / "one line").write_bytes(text.replace(b"\n", b" "))
        (folder / "one gzip file").write_bytes(gzip.compress(text, 1))
        (folder / many).mkdir()
        lines = text.splitlines(keepends=True)
        for number in range(files):
            part = lines[len(lines) * number // files : len(lines) * (number + 1) // files]
            (folder / many / f"{number:05}").write_bytes(b"".join(part))
        del text, lines
        harness.header("input", "seconds", "ratio", "peak memory GB")
        base = 0.0
        for name in ("plain", "one line", many, "one gzip file"):
            usage = snm("train", folder / name, "-o", folder / "model", "--estimator", "kneser-ney")
            shutil.rmtree(folder / "model")
            base = base or usage.seconds
            harness.row(name, usage.seconds, usage.seconds / base, usage.memory / G)
        (folder / "binary file").write_bytes(random.Random(0).randbytes(size))
        (folder / "one endless word").write_bytes(b"x" * size)
        (folder / archive).write_bytes(zstandard.compress(b"x" * size) * 1000)
        for name in ("binary file", "one endless word", archive):
            usage = measure(
                [
                    "sh",
                    "-c",
                    '"$@"; test $? = 2',
                    "sh",
                    *SNM,
                    "train",
                    folder / name,
                    "-o",
                    folder / "model",
                ]
            )
            harness.row(f"{name}, refused", usage.seconds, "", usage.memory / G)


if __name__ == "__main__":
    main()
