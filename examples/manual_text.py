"""Write Python's own manual as train.txt, dev.txt and test.txt, in the folder given."""

import re
import sys
from pathlib import Path
from pydoc_data.topics import topics


def documents() -> list[str]:
    """One for each topic: a sentence a line, in lower case. Topics quote one another, so a
    sentence is kept only where it first occurs."""
    seen, result = {""}, []
    for topic in topics.values():
        sentences = re.split(r"(?<=\.)\s|\n\n", topic.lower())
        lines = dict.fromkeys(" ".join(re.findall("[a-z]+", sentence)) for sentence in sentences)
        if new := [line for line in lines if line not in seen]:
            result.append("\n".join(new))
        seen.update(lines)
    return result


def write_parts(folder: Path) -> None:
    every = documents()
    folder.mkdir(parents=True, exist_ok=True)
    train = [document for number, document in enumerate(every) if number % 8 > 1]
    for name, part in {"train": train, "dev": every[::8], "test": every[1::8]}.items():
        (folder / f"{name}.txt").write_text("\n\n".join(part) + "\n", "utf-8")


if __name__ == "__main__":
    write_parts(Path(sys.argv[1]))
