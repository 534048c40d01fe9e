"""The recognizers' own loaders, on full and pruned exports."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import kenlm
import pocketsphinx
import pytest
from pyctcdecode import build_ctcdecoder
from pyctcdecode.language_model import load_unigram_set_from_arpa

import snm
import snm_pipelines
from tests.support import write


@pytest.fixture(scope="module", params=["full", "pruned", "smallest"])
def model(request, manual, tmp_path_factory):
    folder, path = tmp_path_factory.mktemp("recognizers"), manual.model
    words = snm.load(path).vocabulary
    if request.param != "full":
        path = folder / "pruned"
        snm_pipelines.prune(
            manual.model, path, size=len(words) + (4000 if request.param == "pruned" else 1)
        )
    loaded = snm.load(path)
    sentences = [s for s in manual.sentences if all(word in loaded for word in s.split())][:80]
    assert len(sentences) > 30

    def export(target, suffix=""):
        file = folder / f"{target}.arpa{suffix}"
        assert not snm_pipelines.export(path, file, target=target, _task_size=20_000).warnings
        return str(file)

    scores = list(loaded.score_batch(sentences))
    return SimpleNamespace(
        export=export, sentences=sentences, scores=scores, words=words, order=loaded.order
    )


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def build_binary(kenlm_programs):
    return kenlm_programs / "build_binary"


@pytest.mark.parametrize(("structure", "suffix"), [("probing", ""), ("trie", ""), ("trie", ".gz")])
def test_kenlm(model, build_binary, tmp_path, structure, suffix):
    log = run(build_binary, structure, model.export("kenlm", suffix), tmp_path / "lm.bin").stderr
    assert not re.search("(?i)missing|substitut|warning", log)
    theirs = kenlm.Model(str(tmp_path / "lm.bin"))
    assert list(map(theirs.score, model.sentences)) == pytest.approx(model.scores, abs=1e-4)


def test_kaldi(model, tmp_path):
    symbols = write(
        tmp_path / "words.txt",
        "".join(f"{w} {i}\n" for i, w in enumerate(["<eps>", *model.words, "#0"])),
    )
    options = f"--read-symbol-table={symbols}", "--disambig-symbol=#0", "--max-order=-1"
    result = run(sys.executable, "-m", "kaldilm", *options, model.export("kaldi"))
    assert not re.search(r"\[[WE]\]|skipped", result.stderr)
    arcs, finals, lines = (
        {},
        {},
        [line.split() for line in result.stdout.splitlines() if line.strip()],
    )
    for line in lines:
        if len(line) <= 2:
            finals[line[0]] = float((*line, 0)[1])
        else:
            arcs[line[0], int(line[2])] = line[1], float((*line, 0)[4])
    ids, backoff = {word: i for i, word in enumerate(model.words, 1)}, len(model.words) + 1
    for sentence, expected in zip(model.sentences, model.scores, strict=True):
        state, cost = lines[0][0], 0.0
        for word in [*sentence.split(), None]:
            while (state, ids[word]) not in arcs if word else state not in finals:
                state, step = arcs[state, backoff]
                cost += step
            state, step = arcs[state, ids[word]] if word else (None, finals[state])
            cost += step
        assert -cost / math.log(10) == pytest.approx(expected, abs=1e-3)


def test_gunzip_as_kaldis_recipes_call_it(model):
    recipe = 'set -o pipefail; gunzip -c "$0" | "$1" - /dev/stdout | cksum'
    arpa2fst = Path(__file__).parents[2] / ".kaldi" / "bin" / "arpa2fst"
    packed, plain = model.export("kaldi", ".gz"), model.export("kaldi")
    assert run("gunzip", "-c", packed).stdout == Path(plain).read_text()
    from_plain = run("bash", "-c", recipe.replace("gunzip -c", "cat"), plain, arpa2fst)
    assert run("bash", "-c", recipe, packed, arpa2fst).stdout == from_plain.stdout


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_pocketsphinx(model, capfd, suffix):
    pocketsphinx.set_loglevel("WARN")
    logs = pocketsphinx.LogMath()
    theirs = pocketsphinx.NGramModel(
        pocketsphinx.Config(), logs, model.export("pocketsphinx", suffix)
    )
    complaints = capfd.readouterr().err.splitlines()
    # PocketSphinx first tries its binary format, and complains that it cannot unzip that.
    assert len(complaints) == 2 * bool(suffix)
    assert not suffix or "operation for mode rb" in complaints[0]
    for sentence, expected in zip(model.sentences, model.scores, strict=True):
        # Given under four words of history, PocketSphinx skips a back-off of a 5-gram model.
        words = [*["</s>"] * 4, "<s>", *sentence.split(), "</s>"]
        found = [theirs.prob(words[i::-1][: model.order]) for i in range(5, len(words))]
        assert logs.log_to_log10(sum(found)) == pytest.approx(expected, abs=2e-4 * len(words))


def test_pyctcdecode(model, caplog):
    path = model.export("kenlm")
    assert load_unigram_set_from_arpa(path) == set(model.words)
    decoder = build_ctcdecoder(["", " ", *"abcdefghijklmnopqrstuvwxyz"], path, alpha=1, beta=0)
    assert not [record for record in caplog.records if record.levelname != "INFO"]
    theirs = decoder._language_model
    for sentence, expected in zip(model.sentences, model.scores, strict=True):
        state, total, words = theirs.get_start_state(), 0.0, sentence.split()
        for number, word in enumerate(words, 1):
            score, state = theirs.score(state, word, is_last_word=number == len(words))
            total += score
        assert total / math.log(10) == pytest.approx(expected, abs=1e-4)


def test_irstlm(model, tmp_path):
    text = write(
        tmp_path / "text", "".join(f"<s> {sentence} </s>\n" for sentence in model.sentences)
    )
    result = run("irstlm", "compile-lm", model.export("irstlm"), f"--eval={text}", "--sentence=yes")
    assert not re.search("(?i)warning|error", result.stderr)
    found = re.findall(r"sent_Nw=(\d+) sent_PP=([\d.]+)", result.stdout)
    expected = [10 ** (-score / int(n)) for (n, _), score in zip(found, model.scores, strict=True)]
    assert [float(p) for _, p in found] == pytest.approx(expected, rel=1e-4, abs=0.006)


def test_the_recipes_in_the_docs(manual, build_binary, tmp_path):
    words = ["<UNK>", *snm.load(manual.model).vocabulary[3:800], "unseen"]
    write(tmp_path / "lexicon.txt", "".join(f"{word} AH\n{word}(2) EY\n" for word in words))
    symbols = ["<eps>", *words, "#0", "<s>", "</s>"]
    write(tmp_path / "words.txt", "".join(f"{word} {i}\n" for i, word in enumerate(symbols)))
    for path in (manual.train, manual.dev):
        shutil.copy(path, tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "recognizers.md").read_text("utf-8")
    script = "".join(re.findall("(?s)```sh\n(.*?)```", page))
    result = run("bash", "-ec", f'PATH="{Path(build_binary).parent}:$PATH"\n{script}', cwd=tmp_path)
    assert "skipped" not in result.stderr
    assert all((tmp_path / name).stat().st_size for name in ("lm.bin", "G.fst.txt", "lm.blm"))
