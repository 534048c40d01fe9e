import gzip
import io
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections import Counter
from types import SimpleNamespace

import pytest

from snm_pipelines import cli
from snm_pipelines.cli.kenlm_flags import lmplz_arguments
from snm_pipelines.running.job import Job
from tests.kenlm.support import AWKWARD, entries
from tests.support import babble, write

MARKS = {b"<unk>", b"<s>", b"</s>"}
BABBLE = babble(0, 300, 40).encode()


def expected_ngrams(text, order, cutoffs=(0,), listed=None):
    counts = Counter()
    *lines, unended = text.split(b"\n")
    for line, end in [*((line, [b"</s>"]) for line in lines), (unended, [])]:
        words = [b"<s>", *(w for w in re.split(b"[\0\t\r ]", line) if w and w not in MARKS), *end]
        for n in range(1, order + 1):
            counts.update(zip(*(words[i:] for i in range(n)), strict=False))
    return {(mark,) for mark in MARKS} | {
        ngram
        for ngram, count in counts.items()
        if count > cutoffs[min(len(ngram), len(cutoffs)) - 1]
        and (listed is None or set(ngram) <= MARKS | listed)
    }


def assert_sums_to_one(model, order):
    def log10(ngram):
        if ngram in model:
            return model[ngram][0]
        return model.get(ngram[:-1], (0, 0))[1] + log10(ngram[1:])

    words = [ngram for ngram in model if len(ngram) == 1 and ngram != (b"<s>",)]
    for context in [(), *(ngram for ngram in model if len(ngram) < order)]:
        assert sum(10 ** log10(context + word) for word in words) == pytest.approx(1, abs=1e-4)


@pytest.fixture
def lmplz(capsysbinary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()

    def lmplz(arguments, text=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
        status = cli.run(["lmplz", "-T", "scratch/x", *shlex.split(arguments)])
        assert not os.listdir("scratch")
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=status, out=out, err=err.decode())

    return lmplz


@pytest.mark.parametrize("text", [AWKWARD, b"a", b"a b\n", b"\n\na\n", b"PK\3\4 \xff\n", BABBLE])
def test_the_ngrams_are_those_of_the_bytes(lmplz, text):
    out = lmplz("-o 4", gzip.compress(text)).out
    assert set(entries(out)) == expected_ngrams(text, 4)
    assert out.startswith(b"\\data\\\n") and out.endswith(b"\\end\\\n") and b"\\4-grams:" in out
    assert entries(out)[b"<s>",][0] == 0
    assert_sums_to_one(entries(out), 4)


@pytest.mark.parametrize(
    ("text", "order", "cutoffs", "listed"),
    [
        (BABBLE, 3, (0, 1, 2), None),
        (BABBLE, 3, (25,), None),
        (BABBLE, 1, (25,), b"w0 w1 w39"),
        (BABBLE, 3, (0, 1), b"<eps> 0\nw0 1\nw1 w2\r\nw5\0unseen"),
        (AWKWARD, 3, (0,), b"a b <UNK> caf\xe9 \xc2\xa0"),
        (b"a b c\n", 3, (0, 1), None),
        (b"a b c\n", 2, (1,), b""),
    ],
    ids=range(7),
)
def test_pruning_keeps_the_ngrams_that_pass(lmplz, tmp_path, text, order, cutoffs, listed):
    arguments = f"-o {order} --prune {' '.join(map(str, cutoffs))}"
    if listed is not None:
        arguments += f" --limit_vocab_file {write(tmp_path / 'list', gzip.compress(listed))}"
        listed = set(re.split(b"[\0\r\n ]", listed))
    model = entries(lmplz(arguments, text).out)
    assert set(model) == expected_ngrams(text, order, cutoffs, listed)
    assert_sums_to_one(model, order)
    words = [log10 for ngram, (log10, _) in model.items() if len(ngram) == 1]
    assert model[b"<unk>",][0] == min(words)


def test_a_file_may_be_cut_anywhere(lmplz, tmp_path, monkeypatch):
    text = b"a \xe9 b " * 30 + b" " * 99 + b"\n" * 60 + AWKWARD
    write(tmp_path / "text", text)
    whole = lmplz("-o 3", text).out
    monkeypatch.setattr(Job, "size", lambda *_: 10)
    assert lmplz("-o 3 --text text --arpa lm.arpa").out == b""
    assert (tmp_path / "lm.arpa").read_bytes() == whole


def test_quiet_hides_the_progress(lmplz):
    usual, quiet = lmplz("-o 2", BABBLE), lmplz("-o 2 --quiet", BABBLE)
    assert (quiet.status, quiet.out) == (0, usual.out)
    assert "Counting features" in usual.err and "Counting features" not in quiet.err


def test_characters_to_order_20(lmplz):
    text = b"".join(
        b" ".join(bytes([c]) for c in line) + b"\n" for line in BABBLE.split(b"\n")[:60]
    )
    assert set(entries(lmplz("-o 20", text).out)) == expected_ngrams(text, 20)


def test_marks_are_faults_unless_skipped(lmplz):
    text = b"a b\n<s> a <unk> b </s> c\n</s>\n"
    result = lmplz("-o 2", text)
    assert (result.status, result.out) == (2, b"")
    assert "line 2: <s> is not allowed in the text. Pass --skip_symbols" in result.err
    assert set(entries(lmplz("-o 2 --skip", text).out)) == expected_ngrams(text, 2)


def test_the_estimator_comes_from_the_environment(lmplz, monkeypatch):
    monkeypatch.setenv("SNM_ESTIMATOR", "kneser-ney")
    out = lmplz("-o 2 --verbose_header", b"a b\nb\n").out
    assert out.startswith(b"# Input file: standard input\n# Token count: 3\n# Smoothing: kneser")
    # Half of each row is discounted, and `b` has two of the four continuations.
    assert 10 ** entries(out)[b"a", b"b"][0] == pytest.approx(1 / 2 + (1 / 4 + 1 / 8) / 2, 1e-5)
    monkeypatch.setenv("SNM_ESTIMATOR", "kneser")
    assert "Did you mean kneser-ney?" in lmplz("-o 2").err


@pytest.mark.parametrize(
    "arguments",
    [
        "-o 3 --prune 0 1 -S 1G",
        "-o 3 --prune 0 --prune 1 -S 1G",
        "-o3 --prune=0 1 -S1048576 trie",
        "--order=3 '' --pru 0 1 --mem 1024M --discount_fallback 0.5 1 1.5",
        "- --discount_fallback -o 3 --prune 0 1 --memory=1G --vocab_estimate=9 --limit_vocab_file=",
        "--interpolate_unigrams --vocab_pad 0 --sort_block 1M -S 1G --ord 3 --prune 0 1",
    ],
)
def test_spellings_of_one_command_line(arguments):
    given = lmplz_arguments(shlex.split(arguments))
    assert {k: v for k, v in given.items() if v} == {"order": 3, "cutoffs": (0, 1), "memory": 2**30}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-S 1G", "--order is required"),
        ("-o 21", "Give 1 to 20"),
        ("-o 2 -S lots", "--memory lots is not a size"),
        ("-o 2 --prune 0 0 1", "3 values for order 2"),
        ("-o 2 --prune 1 0", "Make them rise"),
        ("-o 2 --inter x", "Ambiguous option: --inter"),
        ("-o 2 --cache", "--cache is not an option"),
        ("-o 2 --intermediate x", "cannot honour --intermediate"),
        ("-o 2 --collapse", "cannot honour --collapse_values"),
        ("-o 2 --renumber", "cannot honour --renumber"),
        ("-o 2 --vocab_pad 9", "cannot honour --vocab_pad"),
        ("-o 2 --interpolate_unigrams 0", "cannot honour --interpolate_unigrams"),
        ("-o 2 --discount_fallback 0.4", "cannot honour --discount_fallback"),
        ("-o 2 -T absent/x", "cannot go in absent"),
        ("-o 2 --text text --arpa text", "is an input"),
        ("-o 2 --limit_vocab_file text --arpa text", "is an input"),
        ("-o 2 --text text --limit_vocab_file absent", "absent"),
        ("-o 2", "standard input holds no words"),
    ],
)
def test_refusals(lmplz, tmp_path, arguments, message):
    write(tmp_path / "text", "a b\n")
    result = lmplz(arguments)
    assert (result.status, result.out) == (2, b"")
    assert message in result.err


def start(folder):
    command = [sys.executable, "-m", "snm_pipelines", "lmplz", "-o", "2"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    env = os.environ | {"TMPDIR": str(folder), "SNM_ESTIMATOR": "kneser-ney"}
    return subprocess.Popen(command, cwd=folder, env=env, **pipes)


def wait_until(is_so):
    for _ in range(1200):
        if is_so():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def test_nothing_stays_after_a_closed_pipe(tmp_path):
    with start(tmp_path) as process:
        process.stdout.close()
        process.stdin.write(BABBLE)
        process.stdin.close()
        assert not re.search(b"snm:|Error", process.stderr.read())
    assert (process.returncode, os.listdir(tmp_path)) == (1, [])


def test_nothing_stays_after_a_kill(tmp_path):
    with start(tmp_path) as process:
        wait_until(lambda: list(tmp_path.glob("*/*/snm-unfinished.txt")))
        process.send_signal(signal.SIGKILL)
    wait_until(lambda: not os.listdir(tmp_path))
