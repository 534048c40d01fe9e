"""A write that fails leaves the old file whole, and no draft stays for ever."""

import errno
import fcntl
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import snm
from snm.scoring.backends import index_file
from snm.storage import drafts, output
from snm.storage.folders import Folder
from snm.storage.output import replace_whole
from tests.arpa.test_like_kenlm import arpa
from tests.support import write

WRITER = """
import sys
from snm.storage.output import replace_whole
with replace_whole(sys.argv[1]) as file:
    file.write(b"theirs")
    print(flush=True)
    sys.stdin.readline()
"""


@pytest.fixture
def path(tmp_path):
    return write(tmp_path / "out", "old")


def other_writer(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", WRITER, path], **pipes)
    process.stdout.readline()
    return process


def replace(path):
    with replace_whole(path) as file:
        file.write(b"ours")


def contents(path):
    return {each.name: each.read_text() for each in Path(path).parent.iterdir()}


def test_a_fault_at_each_call_in_turn(path):
    calls = (output._WrittenBehind, "write"), (os, "makedirs"), (os, "fsync"), (os, "replace")
    for number in itertools.count():
        counter = itertools.count()

        def failing(call, counter=counter, number=number):
            def instead(*arguments, **named):
                if next(counter) == number:
                    raise OSError(errno.EIO, "Input/output error")
                return call(*arguments, **named)

            return instead

        with pytest.MonkeyPatch.context() as patch:
            for owner, name in calls:
                patch.setattr(owner, name, failing(getattr(owner, name)))
            try:
                replace(path)
                break
            except snm.SnmError as error:
                assert "Input/output error" in str(error)
        is_after_the_commit = number == 4
        assert contents(path) == {"out": "ours" if is_after_the_commit else "old"}
    assert number == 5


def test_two_writers_both_succeed(path):
    with other_writer(path) as other:
        replace(path)
        assert Path(path).read_text() == "ours"
        other.communicate(b"\n")
    assert (other.returncode, contents(path)) == (0, {"out": "theirs"})
    with replace_whole(path) as file:
        replace(path)
        file.write(b"outer")
    assert contents(path) == {"out": "outer"}


def test_a_writer_whose_draft_is_deleted_is_told(path):
    with pytest.raises(snm.SnmError, match="another run"), replace_whole(path):
        next(Path(path).parent.glob(".*")).unlink()
    assert contents(path) == {"out": "old"}


def test_a_killed_writers_draft_goes(path):
    for name in ("out", "other"):
        with other_writer(Path(path).with_name(name)) as other:
            other.kill()
    replace(path)
    (left,) = Path(path).parent.glob(".*")
    assert left.name.startswith(".other-")
    os.utime(left, (1, 1))
    replace(path)
    assert contents(path) == {"out": "ours"}


def test_without_locks_only_age_tells(path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    young, old = (Path(path).with_name(drafts.draft_name("out")) for _ in range(2))
    young.touch()
    os.utime(write(old, ""), (1, 1))
    replace(path)
    assert contents(path) == {"out": "ours", young.name: ""}


def test_the_longest_name(tmp_path):
    replace(path := str(tmp_path / ("é" * 127)))
    assert list(contents(path).values()) == ["ours"]


def test_a_load_deletes_the_drafts_of_an_index(manual, tmp_path, monkeypatch):
    folder = shutil.copytree(manual.model, tmp_path / "model")
    monkeypatch.setattr(index_file, "SMALL", 0)
    write(folder / drafts.draft_name("index-0123456789ab.bin"), "half")
    write(Path(Folder(str(folder)).unique("index.partial")), "half")
    write(folder / "index-mine.partial", "mine")
    snm.load(folder, build_index=False)
    assert [path.name for path in folder.glob("*.partial")] == ["index-mine.partial"]


def test_a_full_disk_names_no_flag_that_the_command_lacks(refused, tmp_path):
    message = refused("build_binary", write(tmp_path / "lm", arpa()), "/dev/full")
    assert message.endswith("No space left on device. Free some space, or write to a larger disk.")
