"""Tables, JSON arrays and lines with ids give the words of the bare sentences."""

import csv
import gzip
import io
import json
import re
import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snm import SnmError
from snm.spelling import Spelling
from snm.text import file_bytes as decoding
from snm.text.file_bytes import Source
from snm.text.options import TextFormat
from snm.text.reader import read_pieces
from snm.text.shapes import summarize
from tests.support import babble, manifest_of, words_of, write
from tests.text.test_reader import parquet, read

SENTENCES = [
    "the kettle is on",
    "well, open the window",
    'she said "no" twice',
    "turn off the café lights",
    "is it open",
    "put 2 cups out",
]
WORDS = [sentence.split() for sentence in SENTENCES]


def lines(pattern, header=""):
    return header + "".join(
        pattern.format(n=n, text=text) + "\n" for n, text in enumerate(SENTENCES, 1)
    )


def table(*header, **dialect):
    rows = [[f"/data/recordings/a/very/long/path/{n}.wav", n, s] for n, s in enumerate(SENTENCES)]
    csv.writer(sink := io.StringIO(), **dialect).writerows([header] * bool(header) + rows)
    return sink.getvalue()


RECORDS = [{"audio": f"/data/a/long/path/to/{n}.wav", "said": s} for n, s in enumerate(SENTENCES)]
SHAPES = {
    "kaldi": (lines("spk_utt{n} {text}"), "--drop-ids first"),
    "kaldi with an empty line": (lines("a-{n}\t{text}") + "a-9\n", "--drop-ids first"),
    "librispeech": ("\ufeff" + lines("19-198-000{n} {text}\r"), "--drop-ids first"),
    "numbered": (lines("{n}. {text}"), "--drop-ids first"),
    "cat -n": (lines("     {n}\t{text}"), "--drop-ids first"),
    "sphinx": (lines("<s> {text} </s> (an{n}-fash-b)"), "--drop-ids last"),
    "sphinx output": (lines("{text} (utt{n} -312{n})"), "--drop-ids last"),
    "id after a tab": (lines("{text}\tutt{n}"), "--drop-ids last"),
    "common voice": (
        lines("c{n}\t{n}.mp3\t{text}\t2", "id\tpath\tsentence\tup\n"),
        "--field sentence",
    ),
    "ljspeech": (lines("LJ001-000{n}|{text}|{text}"), "--field 3"),
    "grep -n": (lines("{n}:{text}"), "--drop-ids first"),
    "csv": (table("wav_filename", "size", "transcript"), "--field transcript"),
    "csv without header": (table(), "--field 3"),
    "all quoted": (
        table("file", "n", "what was said", quoting=csv.QUOTE_ALL),
        "--field 'what was said'",
    ),
    "semicolons": ("Calls;;\n\n" + table("file", "n", "Text", delimiter=";"), "--field Text"),
    "quoted tsv": (table("file", "n", "text", delimiter="\t").encode("utf-16"), "--field text"),
    "joined tables": (
        gzip.compress((table("a", "n", "text") + "a,n,text\n").encode()),
        "--field text",
    ),
    "bare commas": (lines("{n},{text}", "id,text\n"), "--field text"),
    "json array": (json.dumps(RECORDS), "--field said"),
    "indented array": (json.dumps(RECORDS, indent=2), "--field said"),
    "wrapped array": (json.dumps({"version": 1, "data": RECORDS}, indent=1), "--field said"),
    "keyed records": (json.dumps(dict(enumerate(RECORDS)), indent=1), "--field said"),
    "strings": (json.dumps(SENTENCES, indent=1), "--field 1"),
}


def warnings_of(*paths, split="unicode", **form):
    doubts = []
    sources = [Source(path) for path in paths]
    list(read_pieces(sources, TextFormat(**form), Spelling(split=split), doubts=doubts))
    return summarize(doubts)


def sentences(path, **form):
    return [sentence for document in read(path, **form) for sentence in document]


@pytest.mark.parametrize("name", SHAPES)
def test_the_warning_names_the_flag_that_reads_it(tmp_path, monkeypatch, name):
    data, cure = SHAPES[name]
    path = write(tmp_path / "corpus", data)
    (warning,) = warnings_of(path)
    assert re.search(f"{cure}[.,]", warning)
    flag, value = shlex.split(cure)
    form = {flag[2:].replace("-", "_"): value}
    assert warnings_of(path, **form) == []
    assert sentences(path, **form) == WORDS
    monkeypatch.setattr(decoding, "READ_BYTES", 7)
    monkeypatch.setattr(decoding, "_HEAD_BYTES", 11)
    assert sentences(path, size=5, **form) == WORDS


def test_columns_by_number_and_tags(tmp_path):
    assert sentences(write(tmp_path / "a", table("f", "n", "text")), field="3") == WORDS
    assert (
        sentences(write(tmp_path / "b", parquet({"n": WORDS, "t": SENTENCES})), field="2") == WORDS
    )
    path = write(tmp_path / "c", "app,text\nmaps,go home\n")
    assert sentences(path, field="text", tag_field="app", tags=True) == [["\tmaps", "go", "home"]]


def test_ids_end_no_document_and_survive_any_range(tmp_path):
    path = write(tmp_path / "text", text := "u1 a b\nu2\nu3\u3000c\n\nu4 d")
    for cut in range(1, len(text)):
        parts = [Source(path, 0, cut), Source(path, cut)]
        assert read(parts, drop_ids="first") == [[["a", "b"], ["c"]], [["d"]]]


@settings(max_examples=150)
@given(st.lists(st.text('ab ,;"\n\t|', max_size=8), min_size=1, max_size=6), st.sampled_from(",;"))
def test_whatever_the_csv_module_writes(tmp_path, texts, delimiter):
    rows = [["id", "text", "n"], *([f"u{n}", text, n] for n, text in enumerate(texts))]
    csv.writer(sink := io.StringIO(), delimiter=delimiter).writerows(rows)
    expected = [line.split() for text in texts for line in text.split("\n") if line.split()]
    assert sentences(write(tmp_path / "t", sink.getvalue()), field="text") == expected


def test_a_stray_quote_in_a_tsv_swallows_no_row(tmp_path):
    path = write(tmp_path / "t", 'id\ttext\tn\nu1\t"no end\t1\nu2\tnext one"\t2\n')
    assert sentences(path, field="text") == [['"no', "end"], ["next", 'one"']]


@pytest.mark.parametrize(
    ("text", "field", "message"),
    [
        ("id,text\n1,a\n", "txt", "there is no column txt. Did you mean text?"),
        ("id,text\n1,a\n", "3", "from 1 to 2"),
        ("id,text,n\n1,a,2\n2\n", "text", "line 3: the table has 3 columns"),
        ('id,text\n1,"a\n2,b\n', "text", "line 2: a quote opens a cell"),
        ('[{"text": "a"},\n{"text": "b"}', "text", "line 2: the array is cut short"),
        ('[{"text": "a"},\n{"txt": "b"}]', "text", "line 2: there is no field text"),
        ('# Calls\n{"text": "a", "n": 1}\n', "1", "other lines around its JSON"),
        ("plain words\nand more\n", "text", "leave out --field"),
    ],
)
def test_refusals(tmp_path, text, field, message):
    with pytest.raises(SnmError, match=re.escape(message)):
        read(write(tmp_path / "t", text), field=field)


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        (lines("<s>{text}</s>"), "marks that touch words, as in <s>the"),
        ("今天天气很好\n我们去公园散步吧\n他在看书\n", "no spaces between its words"),
        (
            "请用这个命令来安装软件包 sudo apt install some-package\n" * 3,
            "no spaces between its words",
        ),
        ("วันนี้อากาศดีมากเลยครับ\nเราไปเดินเล่นที่สวนกัน\n", "no spaces between its words"),
        ("\\data\\\nngram 1=2\n\n\\1-grams:\n-1\ta\t0\n-1\tb\t0\n\\end\\\n", "is an ARPA file"),
        ("e \x85 k \xa0 f\n\x85 i m\n", "--split ascii"),
        ("// Calls\n" + json.dumps(RECORDS, indent=1), "is JSON"),
        (lines("{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{text}\n"), "subtitles"),
        (lines("call1 A {n}.20 0.31 yes"), "a CTM file"),
        (lines("talk 1 host {n}.0 {n}.9 <o,f0,male> {text}"), "an STM file"),
        (lines('( prompt_{n} "{text}" )'), "Festival's prompts"),
        ("\n".join(map(repr, RECORDS)), "Python's records"),
    ],
)
def test_other_findings(tmp_path, text, finding):
    (warning,) = warnings_of(write(tmp_path / "text", text))
    assert finding in warning


@pytest.mark.parametrize(
    "text",
    [
        lines("{text}"),
        lines("<s> {text} </s>"),
        lines("yes, {text}, she said; twice"),
        lines("\t{text}"),
        lines("{n},000 people came"),
        lines("[ noise ] {text} (laughs)"),
        '"Go," he said.\n"No," she said.\n"Why," he asked.\n',
        "1984 was a year\n12 men came\n300 went home\n",
        "1 2 3\n2 4 1\n3 3 9\n4 1 1\n",
        "今天 天气 很 好\n我们 去 公园 散步 吧\n",
        "Quoi\xa0? Il a dit\xa0: «\xa0non\xa0».\n" * 9,
        babble(0),
    ],
)
def test_ordinary_text_raises_no_doubt(tmp_path, text):
    assert warnings_of(write(tmp_path / "text", text)) == []


def test_ids_that_repeat_are_found(tmp_path):
    (warning,) = warnings_of(write(tmp_path / "text", lines("utt{n} {text}") * 5))
    assert "--drop-ids first" in warning


def test_real_prose_raises_no_doubt(manual):
    assert warnings_of(manual.train, manual.dev, manual.test) == []


def test_dropping_ids_that_are_words_is_doubted_once(tmp_path):
    paths = [write(tmp_path / name, lines("{text}")) for name in "abc"]
    (warning,) = warnings_of(*paths, drop_ids="first")
    assert "seems to have no ids" in warning
    assert warning.endswith("b and others.")


def test_commands_warn_and_take_the_flag(train, snm_command, tmp_path):
    text = SHAPES["kaldi"][0]
    warnings = manifest_of(train(text, heldout=text, dedup=True))["warnings"]
    assert sum("--drop-ids first" in warning for warning in warnings) == 2
    model = train(text, drop_ids="first")
    assert set(words_of(model)[3:]) == set(" ".join(SENTENCES).split())
    path, bare = write(tmp_path / "text", text), write(tmp_path / "bare", lines("{text}"))
    assert snm_command("eval", model, path).err.startswith(f"warning: {path} has lines that start")
    assert snm_command("score", model, path, "--drop-ids", "first") == snm_command(
        "score", model, bare
    )
