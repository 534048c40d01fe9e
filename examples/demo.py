"""Train on nine tenths of a text, and judge the model beside Kneser-Ney on the rest.

python -m examples.demo FOLDER [TEXT]

TEXT is a file, a folder or a glob. By default it is the manual that comes with Python.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import snm
import snm_pipelines
from examples.manual_text import documents
from snm.scoring.text_files import evaluate_files
from snm.storage.paths import find_files
from snm.text.file_bytes import read_lines
from snm.text.options import TextFormat

PASSAGE = 20
"""Sentences that stay together, so that few test sentences have a neighbour in training."""
MOST_TEST = 10_000


def lines_of(text: str | None) -> Iterator[str]:
    if text is None:
        return iter("\n\n".join(documents()).split("\n"))
    return (line for file in find_files(text) for line in read_lines(file.path))


def split(lines: Iterable[str], train: Path) -> list[str]:
    """Write the training text, and return every tenth passage."""
    test: list[str] = []
    sentences = 0
    draft = train.with_suffix(".partial")  # The text may be an earlier demo's.
    with draft.open("w", encoding="utf-8") as file:
        for line in lines:
            if line.strip() and sentences // PASSAGE % 10 == 1 and len(test) < MOST_TEST:
                test.append(line.strip())
            else:
                print(line.rstrip("\n"), file=file)
            sentences += bool(line.strip())
    draft.replace(train)
    if not test:
        raise snm.SnmError(f"The text is too short to test on. Give over {PASSAGE} lines.")
    return test


def demo(folder: Path, text: str | None = None) -> None:
    train, test, arpa = folder / "train.txt", folder / "test.txt", folder / "lm.arpa"
    folder.mkdir(parents=True, exist_ok=True)
    sentences = split(lines_of(text), train)
    test.write_text("\n".join(sentences) + "\n", "utf-8")

    print(f"$ snm train {train} --output {folder / 'model'} --arpa {arpa}", flush=True)
    summary = snm_pipelines.train(train, folder / "model", arpa=arpa, overwrite=True, progress=True)
    print("Training Kneser-Ney on the same text, to compare", flush=True)
    snm_pipelines.train(train, folder / "kneser-ney", estimator="kneser-ney", overwrite=True)

    model, baseline = (snm.load(folder / n, build_index=False) for n in ("model", "kneser-ney"))
    print(f"\nTrained on {summary.words:,} words. Tested on {len(sentences):,} other sentences:\n")
    print(f"  {'perplexity (lower is better)':<30}{'all words':>10}{'known words':>13}")
    for name, judged in {"snm": model, "Kneser-Ney": baseline}.items():
        result = evaluate_files(judged, [str(test)], TextFormat())
        print(f"  {name:<30}{result.perplexity:>10.1f}{result.perplexity_without_oov:>13.1f}")

    print("\nThe likeliest next words:\n")
    openings = Counter(" ".join(sentence.split()[:2]) for sentence in sentences)
    for opening, _ in openings.most_common(3):
        words = ", ".join(f"{word} {p:.0%}" for word, p in model.predict(opening, top=4))
        print(f"  {opening + ' ...':<30} {words}")
    print(f"\nThe ARPA file is {arpa}.")


if __name__ == "__main__":
    try:
        demo(Path(sys.argv[1]), *sys.argv[2:3])
    except snm.SnmError as error:
        sys.exit(f"snm: {error}")
