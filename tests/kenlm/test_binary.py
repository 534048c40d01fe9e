"""The oracle is the `kenlm` module, which builds its own tables when it loads an ARPA file."""

import gzip
import shlex

import pytest

from snm.text import file_bytes as decoding
from tests.kenlm.support import SMALL, behaviour, load, odd_arpa, padded
from tests.support import write


@pytest.mark.parametrize("seed", range(30))
def test_a_binary_behaves_as_its_arpa_file(snm_command, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(decoding, "READ_BYTES", 37 + seed)
    text, words = odd_arpa(seed)
    roomy = write(tmp_path / "roomy.arpa", padded(text, 150))
    expected = behaviour(roomy, words)
    # Without the padding, most of these files outgrow KenLM's tables, and ours have to grow.
    for arpa in (roomy, write(tmp_path / "tight.arpa", gzip.compress(text.encode()))):
        assert snm_command("build_binary", arpa, "lm.bin").status == 0
        assert behaviour("lm.bin", words) == expected


def test_a_trained_model(snm_command, manual):
    assert snm_command("build_binary", manual.arpa, "lm.bin").err == ""
    ours, theirs = load("lm.bin"), load(manual.arpa)
    for sentence in manual.sentences:
        assert list(ours.full_scores(sentence)) == list(theirs.full_scores(sentence))


def test_options_go_anywhere(snm_command, tmp_path):
    text = SMALL.replace("-2\t<unk>\n", "").replace("1=5", "1=4").replace("-0.4", "0.01")
    write(tmp_path / "lm.arpa", text)
    result = snm_command(*shlex.split("build_binary -a 255 -q8 trie -i lm.arpa -u -7 lm.bin -sv"))
    assert (result.status, result.out) == (0, "")
    (warning,) = result.err.splitlines()
    assert "lacks <unk>" in warning
    scores = [score for score, _, _ in load("lm.bin").full_scores("a b ?", False, False)]
    assert scores == pytest.approx([-0.6, 0, -7])
    assert b"</s>" not in (tmp_path / "lm.bin").read_bytes()


def test_words_need_not_be_utf8(snm_command, tmp_path):
    arpa = write(tmp_path / "lm.arpa", SMALL.encode().replace(b"b", b"\xe9\xff"))
    assert snm_command("build_binary", "-p", "3", arpa, "lm.bin").status == 0
    assert load("lm.bin").score(b"a \xe9\xff") == pytest.approx(-0.6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\data\\", "", "has no \\data\\ line"),
        ("ngram 2=3", "ngram 3=3", "line 3: expected `ngram 2=COUNT`"),
        ("ngram 2=3", "ngram 2=4", "there were 3 2-grams, and the header says 4"),
        ("ngram 2=3", "ngram 2=1", "there were over 1 2-grams"),
        ("ngram 1=5", "ngram 1=2", "there were over 2 1-grams"),
        ("ngram 2=3\nngram 3=1\n", "", "is of order 1"),
        ("\\2-grams:", "\\3-grams:", "line 13: expected \\2-grams:"),
        ("\\end\\", "", "ends without \\end\\"),
        ("\\end\\", "\\end\\\nmore", "line 22: text follows"),
        ("-0.4\ta b", "-0.4\ta", "line 15: expected a log-probability, 2 words"),
        ("-0.4\ta b", "nan\ta b", "line 15: expected a log-probability"),
        ("-0.4\ta b", "-0.4\ta b\t-inf", "line 15: the back-off is not finite"),
        ("-0.4\ta b", "-0.4\ta c", "line 15: c is not among the unigrams"),
        ("-0.4\ta b", "0.4\ta b", "line 15: the log-probability is above 0, which -i"),
        ("<s> a b", "b a b", "line 19: the n-gram's first 2 words are not among"),
        ("<s> a b", "<s> a b\t-1", "line 19: an n-gram of the highest order has a back-off"),
        ("</s>", "c", "lacks </s>. Pass -s"),
    ],
)
def test_a_faulty_file_is_refused_and_the_old_binary_stays(refused, tmp_path, old, new, message):
    write(tmp_path / "lm.arpa", SMALL.replace(old, new))
    write(tmp_path / "lm.bin", "mmap lm of before")
    assert message in refused("build_binary", "lm.arpa", "lm.bin")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lm.arpa", "lm.bin"]
    assert (tmp_path / "lm.bin").read_text() == "mmap lm of before"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-r lower.arpa lm.arpa lm.bin", "cannot honour -r"),
        ("-x lm.arpa lm.bin", "option -x not recognized"),
        ("-p 1 lm.arpa lm.bin", "-p 1 is out of range"),
        ("-q 8 lm.arpa lm.bin", "-q is for a trie"),
        ("tree lm.arpa lm.bin", "[probing|trie] IN OUT"),
        ("lm.arpa lm.arpa", "is an input"),
        ("lm.bin lm.arpa", "would be lost"),
    ],
)
def test_a_wrong_command_line(refused, tmp_path, arguments, message):
    write(tmp_path / "lm.arpa", SMALL)
    assert message in refused("build_binary", *arguments.split())
    assert (tmp_path / "lm.arpa").read_text() == SMALL
