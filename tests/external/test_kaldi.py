"""Lattices as Kaldi's own programs write them, rescored beside those programs."""

import gzip
import subprocess
from pathlib import Path

import pytest

from snm.recognition.lists.nbest import read_lists
from tests.recognition.lattices.support import as_kaldi, random_arcs
from tests.support import babble, write

PROGRAMS = Path(__file__).parents[2] / ".kaldi" / "bin"
WORDS = [f"w{i}" for i in range(12)]
IDS = {word: i for i, word in enumerate(["", *WORDS, "<unk>", "<s>", "</s>"])}


def kaldi(program, *arguments):
    assert PROGRAMS.is_dir(), "run `make .kaldi/.installed` first"
    result = subprocess.run([PROGRAMS / program, *arguments], capture_output=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def models(train, arpa_of, snm_command, tmp_path):
    """Leaves old.arpa and new.arpa, also in Kaldi's form, and lattices that neither has scored."""
    for seed, (name, order) in enumerate((("old", 2), ("new", 4))):
        text = arpa_of(train(babble(seed, 300), order=order, estimator="kneser-ney"))
        write(tmp_path / f"{name}.arpa", text)
        lines = [line.split("\t") for line in text.splitlines()]
        for line in filter(lambda line: len(line) > 1, lines):
            line[1] = " ".join(str(IDS[word]) for word in line[1].split())
        write(tmp_path / "ids.arpa", "".join("\t".join(line) + "\n" for line in lines))
        marks = zip(("unk", "bos", "eos"), range(len(IDS) - 3, len(IDS)), strict=True)
        kaldi("arpa-to-const-arpa", *(f"--{m}-symbol={i}" for m, i in marks), "ids.arpa", name)
    write(tmp_path / "words.txt", "".join(f"{word or '<eps>'} {i}\n" for word, i in IDS.items()))
    lattices = (as_kaldi(f"u{seed}", random_arcs(seed, WORDS, 15), IDS) for seed in range(20))
    write(tmp_path / "bare", "".join(lattices))


@pytest.mark.parametrize("compact", ["true", "false"])
def test_the_best_paths_are_kaldis(models, snm_command, tmp_path, compact):
    add = "lattice-lmrescore-const-arpa"
    kaldi(add, "ark:bare", "old", "ark:first")
    kaldi(add, "--lm-scale=-1", "ark:first", "old", "ark:between")
    kaldi(add, "ark:between", "new", "ark:second")
    kaldi("lattice-1best", "--lm-scale=3", "ark:second", "ark:best")
    kaldi("nbest-to-linear", "ark:best", "ark:/dev/null", *(f"ark,t:{n}" for n in "wga"))
    words, graph, acoustic = (
        {key: rest for key, *rest in map(str.split, Path(name).read_text().splitlines())}
        for name in "wga"
    )
    text = kaldi("lattice-copy", f"--write-compact={compact}", "ark:first", "ark,t:-")
    write(tmp_path / "lat.1.gz", gzip.compress(text))
    flags = "--first-pass", "old.arpa", "--lm-weight", 3, "--output-lists", "out"
    assert snm_command("rescore", "new.arpa", "lat.1.gz", *flags).status == 0
    ours = {nbest.id: nbest.hypotheses[0] for nbest in read_lists("out")}
    assert {key: [str(IDS[word]) for word in best.words] for key, best in ours.items()} == words
    for key, best in ours.items():
        theirs = float(graph[key][0]), float(acoustic[key][0])
        assert (-best.lm, -best.acoustic) == pytest.approx(theirs, abs=2e-3)


def test_a_binary_archive_is_refused(models, refused):
    kaldi("lattice-copy", "ark:bare", "ark:lat.1")
    assert "lat.1 is a binary lattice" in refused("rescore", "new.arpa", "lat.1", "--lm-weight", 1)
