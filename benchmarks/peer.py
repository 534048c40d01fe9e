"""KenLM as the peer: the same text and vocabulary, trained by `lmplz` and scored by `kenlm`."""

import gzip
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import kenlm

from benchmarks.harness import Usage, measure

UNKNOWN = "UNKNOWN-WORD"
"""lmplz refuses `<unk>` in its text, so rare words become this ordinary word."""


def lines(paths: Sequence[str | Path]) -> Iterator[str]:
    for path in paths:
        with (gzip.open if str(path).endswith(".gz") else open)(
            path, "rt", encoding="utf-8"
        ) as file:
            yield from (line.rstrip("\n") for line in file)


def frequent_words(paths: Sequence[str], min_count: int) -> set[str]:
    counts: Counter[str] = Counter()
    for line in lines(paths):
        counts.update(line.split())
    return {word for word, count in counts.items() if count >= min_count}


def sentences(paths: Sequence[str], words: Collection[str] | None = None) -> Iterator[str]:
    for line in filter(str.strip, lines(paths)):
        yield (
            line if words is None else " ".join(w if w in words else UNKNOWN for w in line.split())
        )


def write_plain(paths: Sequence[str], output: Path, words: Collection[str] | None = None) -> Path:
    with output.open("w", encoding="utf-8") as file:
        file.writelines(f"{sentence}\n" for sentence in sentences(paths, words))
    return output


def run_lmplz(lmplz: str, text: Path, arpa: Path, *options: str) -> Usage:
    return measure(
        [
            lmplz,
            "-o",
            5,
            "-S",
            "4G",
            "-T",
            f"{arpa.parent}/",
            "--text",
            text,
            "--arpa",
            arpa,
            *options,
        ]
    )


def perplexity(arpa: Path, test: str, words: Collection[str] | None = None) -> float:
    config = kenlm.Config()
    config.show_progress = False
    model, text = kenlm.Model(str(arpa), config), list(sentences([test], words))
    return 10 ** (-sum(map(model.score, text)) / sum(len(s.split()) + 1 for s in text))


def ngram_count(arpa: Path) -> int:
    with arpa.open(encoding="utf-8") as file:
        return sum(
            int(line.split("=")[1])
            for line in file.read(500).splitlines()
            if line.startswith("ngram ")
        )
