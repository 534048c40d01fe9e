import re

import kenlm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snm
from snm.scoring.mixture import Mixture
from snm.spelling import Spelling
from snm.text.file_bytes import Source
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm.text.options import TextFormat
from snm.text.reader import read_pieces
from tests.support import write

ASCII = Spelling(split="ascii")
PIECES = "e \x85 k \xa0\n\xa0 i \u2028 e\n\x85\nk \x1c e\n"


def sentences(sources, spelling, size=1 << 20):
    found = []
    for piece in read_pieces(sources, TextFormat(), spelling, size):
        for token in piece.ids.tolist():
            if token == BEGIN:
                found.append([])
            elif token not in (END, DOCUMENT_END):
                found[-1].append(piece.words[token].as_py())
    return found


@settings(max_examples=150)
@given(st.text("aé \t\r\n\0\v\f\x1c\x85\xa0\u3000\ufeff", max_size=30), st.integers(1, 30))
def test_ascii_splits_bytes_as_lmplz_does_wherever_the_file_is_cut(tmp_path, text, cut):
    path = write(tmp_path / "text", f"\ufeff{text}".encode())
    lines = [re.findall(rb"[^\0\t\r ]+", line) for line in text.encode().split(b"\n")]
    expected = [[word.decode() for word in line] for line in lines if line]
    assert sentences([Source(path)], ASCII, cut) == expected
    assert sentences([Source(path, 0, cut), Source(path, cut)], ASCII) == expected


@pytest.mark.parametrize("spelling", [Spelling(), ASCII])
def test_a_string_splits_as_a_file_does(tmp_path, spelling):
    text = " ".join(f"a{chr(code)}b" for code in [*range(10), 11, 12, *range(14, 0x3100), 0xFEFF])
    assert sentences([Source(write(tmp_path / "t", text))], spelling) == [spelling.words(text)]


def test_a_model_its_arpa_file_and_a_mixture_keep_the_setting(train, arpa_of):
    folder = train(PIECES, split="ascii", order=2, estimator="kneser-ney")
    path = write(folder.parent / "lm.arpa", arpa_of(folder))
    other = snm.load(train("E k", lowercase=True, order=2, estimator="kneser-ney"))
    models = [snm.load(folder), snm.load(path)]
    line = "\xa0 e \x85 \u2028"
    for model in [*models, snm.LanguageModel(Mixture([other, models[0]], None, "ab"))]:
        assert [score.oov for score in model.full_scores(line)] == [False] * 5
    for model in models:
        assert model.score(line) == pytest.approx(kenlm.Model(path).score(line), abs=1e-4)
