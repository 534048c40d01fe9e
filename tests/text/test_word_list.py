import json

import pytest

from snm.spelling import Spelling
from snm.text.word_list import read_word_list
from tests.support import write


@pytest.fixture
def listed(tmp_path):
    def listed(text, **spelling):
        path = write(tmp_path / "words", text)
        return read_word_list(path, None, Spelling(**spelling))

    return listed


@pytest.mark.parametrize(
    "line",
    [
        "hatch HH AE CH",
        "HATCH  HH AE1 CH",
        "hatch hh ae ch",
        "hatch 1.0 HH_B AE1_I CH_E",
        "hatch h æ tʃ",
        "hatch h { tS",
        "hatch h a t c h |",
        "hatch ▁hat ch",
        "hatch\tany units whatever",
        "hatch 12",
        "I AY1",
        "eye AY",
        "schön ʃ øː n",
        "你好 ni3 hao3",
        "привет p rj i vj e t",
    ],
)
def test_a_lexicon_of_one_entry_is_one_word(listed, line):
    assert listed(f"\ufeff;;; new words\r\n{line}\r\n\r\n") == line.split()[:1]


@pytest.mark.parametrize(
    "line",
    [
        "yes no",
        "yes no up on",
        "open the door",
        "OPEN A DOOR",
        "a b d",
        "1 2",
        "w1 w2 w3",
        "stop\tgo\twait",
        "你好 世界 我",
        "##ing play ##s",
    ],
)
def test_other_single_lines_are_all_words(listed, line):
    assert listed(line) == line.split()


PIECES = ["[UNK]", "#", "play", "##ing", "##s", "###", "##1"]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(PIECES),
        "## word pieces\n########\n##made by a script\n" + "\n".join(PIECES),
        "".join(f"{piece} {i}\n" for i, piece in enumerate(PIECES)),
        "".join(f"{piece}\t-{i}.5\n" for i, piece in enumerate(PIECES)),
        json.dumps({piece: i for i, piece in enumerate([*PIECES, " "])}),
        json.dumps({"model": {"vocab": [[piece, -1.0] for piece in PIECES]}}, indent=1),
    ],
    ids=["bert", "comments", "symbols", "sentencepiece", "vocab.json", "tokenizer.json"],
)
def test_word_pieces_are_no_comments(listed, text):
    assert listed(text) == PIECES


def test_pieces_with_phones_and_empty_comments(listed):
    assert listed("play P L EY\n##ing IH NG\n") == ["play", "##ing"]
    assert listed("##\n## words\n###\n{\nb\n") == ["{", "b"]
    assert listed("{\nb\n") == ["{", "b"]


def test_a_list_is_split_as_the_text_is(listed):
    assert listed("\x85\n\xa0 7\na\n", split="ascii") == ["\x85", "\xa0", "a"]
