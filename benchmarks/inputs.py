"""The same 100 MB of words in awkward files, and how soon hopeless files are refused."""

import gzip
import random
import shutil

import zstandard

from benchmarks import harness, peer
from benchmarks.harness import SNM, G, measure, snm

_BYTES = 100_000_000
_FILES = 10_000


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("text", nargs="+")
    arguments = parser.parse_args()
    text = "\n".join(peer.sentences(harness.expand(arguments.text))).encode()[:_BYTES]
    text = text[: text.rindex(b"\n") + 1]
    with harness.scratch(arguments) as folder:
        (folder / "plain").write_bytes(text)
        (folder / "one line").write_bytes(text.replace(b"\n", b" "))
        (folder / "one gzip file").write_bytes(gzip.compress(text, 1))
        (folder / "10,000 files").mkdir()
        lines = text.splitlines(keepends=True)
        for number in range(_FILES):
            part = lines[len(lines) * number // _FILES : len(lines) * (number + 1) // _FILES]
            (folder / "10,000 files" / f"{number:05}").write_bytes(b"".join(part))
        del text, lines
        harness.header("input", "seconds", "ratio", "peak memory GB")
        base = 0.0
        for name in ("plain", "one line", "10,000 files", "one gzip file"):
            usage = snm("train", folder / name, "-o", folder / "model", "--estimator", "kneser-ney")
            shutil.rmtree(folder / "model")
            base = base or usage.seconds
            harness.row(name, usage.seconds, usage.seconds / base, usage.memory / G)
        (folder / "binary file").write_bytes(random.Random(0).randbytes(_BYTES))
        (folder / "one endless word").write_bytes(b"x" * _BYTES)
        (folder / "archive of a 100 GB word").write_bytes(zstandard.compress(b"x" * _BYTES) * 1000)
        for name in ("binary file", "one endless word", "archive of a 100 GB word"):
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
