import bz2
import gzip
import io
import json
import lzma
import sys
import tarfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from snm import SnmError, limits
from snm.spelling import Spelling
from snm.text import file_bytes as decoding
from snm.text.file_bytes import Source
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm.text.options import TextFormat
from snm.text.reader import read_pieces
from snm.text.word_list import read_word_list
from tests import reference
from tests.support import stored, write

CLEAN = "voilà a b\nc à\n\nd <unk> €\n"
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.compress,
}


def read(sources, size=1 << 20, **form):
    """As `reference.documents` gives them, with any tag as a sentence's first word."""
    sources = [Source(sources)] if isinstance(sources, str) else sources
    documents, inside = [[]], False
    for piece in read_pieces(sources, TextFormat(**form), Spelling(), size):
        words = piece.words.to_pylist()
        for i, token in enumerate(piece.ids.tolist()):
            assert inside == (token not in (BEGIN, DOCUMENT_END))
            inside = token not in (END, DOCUMENT_END)
            tag = [words[piece.tags[i]]] if len(piece.tags) and piece.tags[i] else []
            if token == DOCUMENT_END:
                documents.append([])
            elif token == BEGIN:
                documents[-1].append(tag)
            elif token != END:
                assert documents[-1][-1][: len(tag)] == tag
                documents[-1][-1].append(words[token])
    assert documents[-1] == []
    return [document for document in documents if document]


def parquet(columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


def json_lines(*records):
    return "".join(json.dumps(record) + "\r\n" for record in records).encode()


TEXTS = ["voilà a b\r\nc à", None, "d <unk> €"]
FORMS = {
    "crlf": (CLEAN.replace("\n", "\r\n"), {}),
    "cr": (CLEAN.replace("\n", "\r"), {}),
    "no last newline": (CLEAN.rstrip(), {}),
    "spaces": (" voilà\u00a0a\t\0b\u2028\nc\u0085à\u3000\n \x1c\n\n\vd <unk>\f€", {}),
    "marks": ("<s> voilà a b </s> <S> c à </S>\n\n<s> <s> d <UNK> € </s> </s>\n", {}),
    "joined files": ("\ufeffvoilà a b\n\ufeffc à\n\n\ufeffd <unk> €\n", {}),
    "utf-16": (CLEAN.encode("utf-16"), {}),
    "utf-16-be": (f"\ufeff{CLEAN}".encode("utf-16-be"), {}),
    "utf-32": (CLEAN.encode("utf-32"), {}),
    "utf-16 unmarked": (CLEAN.encode("utf-16-le"), {"encoding": "utf-16-le"}),
    "cp1252": (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
    "mark over flag": (CLEAN.encode("utf-8-sig"), {"encoding": "cp1252"}),
    "gzip of utf-16": (gzip.compress(CLEAN.encode("utf-16")), {}),
    "json lines": (
        b"\xef\xbb\xbf" + json_lines(*({"t": t} for t in TEXTS)) + b"\n",
        {"field": "t"},
    ),
    "json lists": (json_lines({"t": ["voilà a b", "c à"]}, {"t": [TEXTS[2]]}), {"field": "t"}),
    "parquet": (parquet({"n": [1, 2, 3], "t": TEXTS}), {"field": "t"}),
    **{
        f"two members of {name}": (pack(CLEAN.encode()[:5]) + pack(CLEAN.encode()[5:]), {})
        for name, pack in COMPRESSORS.items()
    },
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_clean_files_arpa(train, arpa_of, name):
    data, form = FORMS[name]
    options = {"sentence_skip": [{"context": 1}], "order": 3}
    clean, other = train(CLEAN, **options), train(data, **options, **form)
    assert stored(other, "value") == stored(clean, "value")
    assert arpa_of(other, ngrams_only=True) == arpa_of(clean, ngrams_only=True)


TRICKY = "é€ a\r\n\r\n𝄞\u2003b </s> c\rlong\u00a0line of words\n \n\nd\r\ne"


def test_no_cut_changes_the_text(tmp_path, monkeypatch):
    path, expected = write(tmp_path / "text", TRICKY), reference.documents(TRICKY)
    wide = write(tmp_path / "wide", TRICKY.encode("utf-16"))
    size = len(TRICKY.encode())
    for cut in range(1, size + 1):
        assert read(path, size=cut) == expected
        for second in range(cut, size + 1, 5):
            assert (
                read([Source(path, 0, cut), Source(path, cut, second), Source(path, second)])
                == expected
            )
        monkeypatch.setattr(decoding, "READ_BYTES", cut)
        assert read([Source(path, 0, 1), Source(path, 1)], size=3) == expected
        monkeypatch.setattr(decoding, "_HEAD_BYTES", max(cut, 4))
        assert read(wide, size=5) == expected
        monkeypatch.undo()


def test_no_cut_loses_a_tag(tmp_path):
    path = write(tmp_path / "text", " new york \ta b\tc </s> d\n\tno tag\n\nx\té\n")
    expected = [[["\tnew york", "a", "b", "c"], ["\tnew york", "d"], ["no", "tag"]], [["\tx", "é"]]]
    for size in range(1, 40):
        assert read(path, size=size, tags=True) == expected


def test_tags_from_a_field(tmp_path):
    path = write(
        tmp_path / "t", json_lines({"t": "a\nb", "app": "maps"}, {"t": "c"}, {"t": "d", "app": 7})
    )
    expected = [[["\tmaps", "a"], ["\tmaps", "b"]], [["c"]], [["\t7", "d"]]]
    assert read(path, field="t", tag_field="app", tags=True) == expected


def test_white_space_is_pythons(tmp_path):
    text = "\n".join(f"a{chr(code)}b" for code in range(0x10000) if not 0xD800 <= code < 0xE000)
    assert read(write(tmp_path / "text", text)) == reference.documents(text)
    assert not any(chr(code).isspace() for code in range(0x10000, sys.maxunicode))


parts = st.sampled_from(
    ["a", "é", " ", "\n", "\r", "<s>", "</s>", "<UNK>", "\u2028", "\ufeff", "\t"]
)


@settings(max_examples=200)
@given(st.lists(parts, max_size=30).map("".join), st.integers(1, 30))
def test_any_text_reads_as_the_reference(tmp_path, text, size):
    assert read(write(tmp_path / "text", text), size) == reference.documents(text)


@settings(max_examples=200)
@given(st.binary(max_size=40), st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PAR1", b'{"t":']))
def test_any_bytes_read_or_are_refused(tmp_path, data, start):
    for form in ({}, {"tags": True}, {"field": "t"}):
        try:
            documents = read(write(tmp_path / "text", start + data), 7, **form)
        except SnmError as error:
            assert str(tmp_path / "text") in str(error)
        else:
            assert all(sentence for document in documents for sentence in document)


def tar():
    sink = io.BytesIO()
    with tarfile.open(fileobj=sink, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("corpus.txt"))
    return sink.getvalue()


REFUSED = {
    "latin-1": (
        b"a\r\nb\rcaf\xe9\n",
        {},
        "line 3: byte 0xE9 is not UTF-8. If the file is Windows-1252",
    ),
    "late latin-1": (b"a b\n" * 400_000 + b"\xe9 ", {}, "line 400001: byte 0xE9"),
    "cut character": (b"caf\xc3", {}, "line 1: byte 0xC3"),
    "unmarked utf-16": (CLEAN.encode("utf-16-le"), {}, "--encoding utf-16-le"),
    "long word": (
        b"a\n" + b"x" * (limits.WORD_BYTES + 1) + b" b",
        {},
        "line 2: a word has over 65,536",
    ),
    "endless word": (zstandard.compress(b"x" * (1 << 22)) * 5000, {}, "a word has over 65,536"),
    "no tag": (b"x\ta\nb c\n", {"tags": True}, "line 2: the line has no tab"),
    "tar": (tar(), {}, "is a tar archive"),
    "parquet as text": (parquet({"t": ["a"]}), {}, "--field"),
    "wrong column": (parquet({"text": ["a"]}), {"field": "txt"}, "Did you mean text?"),
    "cut parquet": (parquet({"t": ["a"]})[:-9], {"field": "t"}, "damaged"),
    "json as text": (json_lines({"text": "a b"}, {"text": "c"}), {}, "--field text"),
    "wrong field": (json_lines({"text": "a"}), {"field": "txt"}, "line 1: there is no field txt"),
    "number field": (
        json_lines({"t": "a"}, {"t": 1}),
        {"field": "t"},
        "line 2: field t is not text",
    ),
    "not json": (b'{"t": "a"}\nb', {"field": "t"}, "line 2: this is not JSON"),
    **{
        f"cut {name}": (
            pack(b"a") + pack(CLEAN.encode() * 9)[:-3],
            {},
            f"the {name} archive is cut short",
        )
        for name, pack in COMPRESSORS.items()
    },
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, name):
    data, form, message = REFUSED[name]
    with pytest.raises(SnmError) as error:
        read(write(tmp_path / "notes.txt", data), **form)
    assert "notes.txt" in str(error.value)
    assert message in str(error.value)


def test_a_range_reports_the_files_line(tmp_path):
    with pytest.raises(SnmError, match="line 4:"):
        read([Source(write(tmp_path / "text", b"a\r\nb\nc\n\xff\n"), 4)])


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffcafé\r\n\r\n# a comment\r\nread\r\n#",
        "<eps> 0\ncafé 1\nread 2\n# 3\n#0 4\n<s> 5\n</s> 6\n<UNK> 7\n",
        ";;; CMUdict\ncafé  K AE F EY\nread  R IY D\nread(2)  R EH D\n#\n",
        "café\t1.0\tk a f e\nread r e d\nread r i d\n#\n".encode("utf-16"),
        "café read #",
    ],
    ids=["list", "words.txt", "cmudict", "lexicon", "one line"],
)
def test_word_lists(tmp_path, text):
    words = read_word_list(write(tmp_path / "words", text), None, Spelling())
    assert words == ["café", "read", "#"]
