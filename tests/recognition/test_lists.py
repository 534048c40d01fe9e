import gzip
import json

import pytest

from tests.arpa.test_like_kenlm import arpa, with_word
from tests.support import write


def json_list(texts, reference=None, name="u1"):
    hypotheses = [{"text": text, "acoustic": -1.0} for text in texts]
    return json.dumps(
        {"id": name, "reference": reference, "hypotheses": hypotheses}, ensure_ascii=False
    )


@pytest.fixture
def rescore(snm_command, tmp_path):
    def rescore(lists, references=None, *flags, model=None):
        model = model or write(tmp_path / "lm", with_word("é"))
        if isinstance(lists, dict):
            for name, text in lists.items():
                write(tmp_path / "kaldi" / name, text)
        path = "kaldi" if isinstance(lists, dict) else write(tmp_path / "lists", lists)
        flags += ("--references", write(tmp_path / "ref", references)) if references else ()
        result = snm_command("rescore", model, path, "--lm-weight", 1, "--json", *flags)
        return json.loads(result.out or "null"), result.err

    return rescore


KALDI = {"text": "0-1 b a\n0-2 a é b\n", "ac_cost": "0-1 1\n0-2 1\n"}
MOSES = "0 ||| b a  ||| LM0= -3 d: 0 ||| -1\n0 ||| a |0-0| é b |1-2| ||| LM0= -9 ||| -1 ||| 0-0\n"
FORMS = {
    "marks": (json_list(["<s> b a </s>", "<S> a\té\xa0b </S>"], "<s> a é b </s>", "0"),),
    "array": (json.dumps([json.loads(json_list(["b a", "a é b"], "a é b", "0"))], indent=1),),
    "sphinx references": (KALDI, "<s> a é b </s> (0)\r\n"),
    "cp1252": (
        {k: v.encode("cp1252") for k, v in KALDI.items()},
        b"0 a \xe9 b",
        "--encoding",
        "cp1252",
    ),
    "moses": (MOSES, "a é b\n"),
    "packed moses": (gzip.compress(MOSES.replace("\n", "\r\n").encode("utf-16")), "0 a é b\n"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_plain_lists_result(rescore, name):
    report, said = rescore(*FORMS[name])
    assert (report, said) == rescore(KALDI, "0 a é b\n")
    assert (report["winners"], report["words"], report["wer_after"], said) == (
        {"0": "a é b"},
        3,
        0,
        "",
    )


def test_moses_faults(rescore):
    assert "line 2: there is no id or no total" in rescore("0 ||| a ||| -1\n0 ||| b\n")[1]
    assert "2 lines for 1 lists" in rescore(MOSES, "a\nb\n")[1]


def test_words_are_the_models(rescore, train):
    model = train("a b\n", lowercase=True)
    report, said = rescore(json_list(["A B"], "a B"), model=model)
    assert (report["winners"], report["wer_after"], said) == ({"u1": "A B"}, 0, "")
    model = train("a \xa0\n", split="ascii")
    report, _ = rescore(json_list(["a"], "a \xa0"), model=model)
    assert (report["words"], report["wer_after"]) == (2, 0.5)


@pytest.mark.parametrize(
    ("text", "reference", "finding"),
    [
        ("A B", None, "100% of the words in"),
        ("A b b b b b", None, "letter case"),
        ("a e\u0301", None, "--normalize nfc"),
        ("a x y", None, "same words and punctuation"),
    ],
)
def test_mismatches_are_warned_of(rescore, text, reference, finding):
    (warning,) = rescore(json_list([text], reference))[1].splitlines()
    assert finding in warning


def test_case_is_an_error_only_for_a_model_with_both_cases(rescore, train):
    lists = json_list(["a b"], "A B")
    report, said = rescore(lists, model=train("a b\n"))
    assert (report["wer_after"], said) == (0, "")
    report, said = rescore(lists, model=train("a b\nA B\nA b\n"))
    assert report["wer_after"] == 1 and "references differ in letter case" in said


def test_a_few_unknown_words_are_usual(rescore):
    assert rescore(json_list(["a b a b a b a x <unk> <UNK>"]))[1] == ""


def test_digits_are_ids_only_if_the_model_lacks_them(rescore, tmp_path):
    lists = {"text": "u-1" + " 1 2" * 12, "ac_cost": "u-1 1\n"}
    assert "holds word ids" in rescore(lists)[1]
    digits = write(tmp_path / "digits", arpa(["-1\t1\t0", "-1\t2\t0"]))
    assert rescore(lists, model=digits)[0]["utterances"] == 1
