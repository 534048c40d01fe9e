"""Objects behave as files do. tests/external/test_stores.py has the real servers."""

import io
import itertools
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snm import SnmError
from snm.storage import paths
from snm.storage.stores import objects, store
from snm.storage.stores.objects import ObjectReader
from snm.storage.stores.store import FileInfo, Page, Store
from snm_pipelines.running.access import for_workers
from tests.support import write


class InMemory(Store):
    def __init__(self, contents):
        self.contents, self.fetched, self.listed, self.faults = contents, [], [], iter(())

    def _status(self, error):
        return {KeyError: 404, TimeoutError: 507}.get(type(error))

    def _entry(self, place):
        return FileInfo(str(place), len(self.contents[place.key]), 0.0)

    def _page(self, prefix, is_shallow, token):
        """Of two names. Each of `faults` befalls one request."""
        if next(self.faults, False):
            raise TimeoutError
        start, rest = len(prefix.key), r"[^/]*/?" if is_shallow else ".*"
        keys = (key for key in self.contents if key.startswith(prefix.key))
        names = sorted({key[:start] + re.match(rest, key[start:])[0] for key in keys})[token or 0 :]
        folders = [name for name in names[:2] if is_shallow and name[start:].endswith("/")]
        entries = [self._entry(prefix._replace(key=n)) for n in names[:2] if n not in folders]
        self.listed += names[:2]
        after = (token or 0) + 2 if names[2:] else None
        return Page(entries, list(map(prefix.beside, folders)), after)

    def _read(self, place, start, stop):
        self.fetched.append(self.contents[place.key][start:stop])
        return self.fetched[-1]


moves = st.one_of(
    st.tuples(st.just("read"), st.integers(-1, 30)),
    st.tuples(st.just("readinto"), st.integers(0, 30)),
    st.tuples(st.just("seek"), st.integers(0, 70), st.sampled_from([0, 1, 2])),
)


@settings(max_examples=200)
@given(size=st.integers(0, 60), moves=st.lists(moves, max_size=10))
def test_any_reads_and_seeks(size, moves):
    data = bytes(range(size))
    files = io.BytesIO(data), ObjectReader(InMemory({"a": data}), "s3://lab/a")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(objects, "PART", 8)
        for name, *arguments in moves:
            given = [[bytearray(*arguments)] if name == "readinto" else arguments for _ in files]
            ours, theirs = ((getattr(f, name)(*a), a) for f, a in zip(files, given, strict=True))
            assert ours == theirs


def test_reading_straight_through_takes_few_requests():
    store = InMemory({"a": bytes(100_000)})
    file = ObjectReader(store, "s3://lab/a")
    assert sum(map(len, iter(lambda: file.read(100), b""))) == 100_000
    assert len(store.fetched) < 12
    assert sum(map(len, store.fetched)) == 100_000


FILES = (
    "a.txt b.gz .a.crc _SUCCESS s/c.txt s/.d.txt s/t/e.txt s-1/f.txt .h/g.txt [1].txt 1.txt [x]/y"
)


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    for name in FILES.split():
        write(folder / "t" / name, "")
    return folder


@settings(max_examples=300)
@given(
    names=st.lists(
        st.sampled_from(
            ["*", "**", "*.txt", "s", "s*", ".*", ".h", "?.*", "[1].txt", "[as]*", "[x]"]
        ),
        max_size=3,
    ),
    end=st.sampled_from(["", "", "/"]),
)
def test_a_pattern_names_the_same_files_as_on_a_disk(disk, names, end):
    def found(root):
        try:
            files = paths.find_files("/".join([root, "t", *names]) + end)
            return [file.path.removeprefix(root) for file in files]
        except SnmError as error:
            return str(error).removeprefix(root)

    store = InMemory({f"t/{name}": b"" for name in [*FILES.split(), "s/"]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "store_of", lambda _: store)
        assert found("gs://lab") == found(str(disk))


@pytest.mark.parametrize(
    ("pattern", "listed"),
    [("*.txt", ["a.txt", "big/", "day1/", "day2/"]), ("day?/a*", ["day1/", "day2/", "day1/a"])],
)
def test_a_pattern_lists_only_what_may_fit(monkeypatch, pattern, listed):
    bucket = InMemory(dict.fromkeys(["a.txt", "big/1", "big/2", "day1/a", "day1/b", "day2/c"], b""))
    monkeypatch.setattr(paths, "store_of", lambda _: bucket)
    assert len(paths.find_files(f"s3://lab/{pattern}")) == 1
    assert bucket.listed == listed


def test_each_page_of_a_listing_is_retried_alone(monkeypatch):
    monkeypatch.setattr(store.time, "sleep", lambda _: None)
    bucket = InMemory({f"many/{number:02}": b"" for number in range(60)})
    bucket.faults = itertools.cycle([False, True, True])
    assert len(bucket.entries("s3://lab/many/")) == len(bucket.listed) == 60


def test_a_glob_takes_each_file_once(disk):
    assert len(paths.find_files(f"{disk}/t/s/**")) == 2


def test_hdfs_is_refused_before_any_work(refused, tmp_path):
    text = write(tmp_path / "text", "a b\n")
    for arguments in (
        ("train", "hdfs://node/text", "-o", "m"),
        ("train", text, "-o", "hdfs://node/m"),
        ("train", text, "-o", "m", "--arpa", "hdfs://node/lm.arpa"),
        ("train", text, "-o", "m", "--work-dir", "hdfs://node/work"),
        ("info", "hdfs://node/m"),
    ):
        assert "no hdfs:// storage. Use s3:// or gs://, or mount it" in refused(*arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["text"]


def test_a_missing_library_is_named(refused, monkeypatch):
    monkeypatch.delitem(sys.modules, "snm.storage.stores.s3", raising=False)
    monkeypatch.setitem(sys.modules, "boto3", None)
    assert "needs boto3. In snm's folder, run `pip install '.[aws]'`" in refused(
        "info", "s3://lab/m"
    )


def test_workers_keep_their_own_account():
    for flag in (["--impersonate_service_account=a"], ["--impersonate_service_account", "a"]):
        assert for_workers(["--project", "p", *flag, "--no_auth"]) == (
            "--project",
            "p",
            "--no_auth",
        )
