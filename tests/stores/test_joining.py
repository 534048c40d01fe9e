"""Joins on a disk, and on models of the stores that enforce small limits."""

import errno
import os
import pickle
import random
import stat
from pathlib import Path
from unittest.mock import Mock

import pytest

from snm import SnmError
from snm.storage import joining
from snm.storage.folders import Folder, StoredFile
from snm.storage.joining import copy_file, start_join
from snm.storage.stores.store import FileInfo, Store
from tests.stores.joins import join_all, limit, place_all, write_parts

LEAST, MOST, MOST_PARTS, MOST_SOURCES = 10, 400, 12, 3


class Bucket(Store):
    """It has the calls of both stores, and refuses what they would refuse."""

    def __init__(self, patch, copies_parts=True):
        self.objects, self.uploads, self.fetched, self.copies_parts = {}, [], 0, copies_parts
        for module in ("snm.storage", "snm.storage.joining"):
            patch.setattr(f"{module}.store_of", lambda _: self)

    def entry(self, path):
        return FileInfo(path, len(self.objects[path]), 0.0)

    def read(self, path, start, stop):
        self.fetched += len(data := self.objects[path][start:stop])
        return data

    def write(self, path, data):
        self.objects[path] = data

    def compose(self, path, sources):
        assert 1 <= len(sources) <= MOST_SOURCES
        self.write(path, b"".join(self.objects[source] for source in sources))
        return len(self.objects[path])

    def start_upload(self, path):
        self.uploads.append(Upload(self, path, len(self.uploads)))
        return self.uploads[-1]

    def resume_upload(self, ticket):
        return self.uploads[ticket]


class Upload:
    def __init__(self, bucket, path, ticket):
        self.bucket, self.path, self.ticket, self.parts = bucket, path, ticket, {}

    def put(self, number, data):
        assert 1 <= number <= MOST_PARTS and 0 < len(data) <= MOST
        self.parts[number] = data
        return str(number)

    def copy(self, number, source, start, size):
        data = self.bucket.objects[source]
        assert len(data) > LEAST and start + size <= len(data)
        return self.put(number, data[start : start + size]) if self.bucket.copies_parts else None

    def complete(self, tags):
        assert list(map(int, tags)) == sorted(self.parts) == list(range(1, len(tags) + 1))
        parts = [self.parts[int(tag)] for tag in tags]
        assert all(len(part) >= LEAST for part in parts[:-1])
        self.bucket.write(self.path, b"".join(parts))


@pytest.fixture
def small(monkeypatch):
    limit(monkeypatch, least_part=LEAST, most_part=MOST, most_parts=MOST_PARTS, request=1)
    limit(monkeypatch, usual_copy=30, large_copy=60, most_sources=MOST_SOURCES)
    limit(monkeypatch, least_piece=20, grain=8, block=7)


@pytest.fixture
def scratch(tmp_path, small):
    return Folder(str(tmp_path / "scratch"))


def random_sizes(rng):
    kinds = rng.sample([(0, 2), (1, 9), (9, 11), (11, 30), (30, 70)], rng.randint(1, 5))
    return [rng.randint(*rng.choice(kinds)) for _ in range(rng.randint(0, 20))]


@pytest.mark.parametrize("kind", ["s3", "old s3", "gs"])
def test_a_store_gets_the_concatenation(small, monkeypatch, kind):
    url = f"{kind[-2:]}://lab"
    for rng in map(random.Random, range(500)):
        bucket, workers = Bucket(monkeypatch, kind != "old s3"), rng.randint(1, 4)
        parts, whole = write_parts(Folder(f"{url}/scratch"), sizes := random_sizes(rng))
        join = join_all(f"{url}/out", parts, Folder(f"{url}/scratch"), workers)
        assert bucket.objects.pop(f"{url}/out") == whole
        assert all(path.startswith(f"{url}/scratch/") for path in bucket.objects)
        assert sum(piece.size for piece in join.pieces) == len(whole)
        assert len(join.pieces) <= 3 * workers
        shorts = sum(0 < size <= LEAST for size in sizes)
        assert bucket.fetched <= {"s3": 2 * LEAST * shorts, "old s3": len(whole), "gs": 0}[kind]


@pytest.mark.parametrize(
    ("url", "count", "size", "workers", "pieces"),
    [
        ("s3://lab", 100_000, 55_000_000, 1000, range(2000, 4001)),
        ("s3://lab", 1, 10 << 30, 64, range(128, 257)),
        ("s3://lab", 9, 1000, 64, [1]),
        ("gs://lab", 100_000, 55_000_000, 1000, [1024]),
        ("gs://lab", 9, 1000, 64, [1]),
    ],
)
def test_pieces_are_few_and_small_at_the_real_limits(
    monkeypatch, url, count, size, workers, pieces
):
    Bucket(monkeypatch)
    parts = [StoredFile(f"{url}/scratch/{number}", size, 0) for number in range(count)]
    join = start_join(f"{url}/out", parts, Folder(f"{url}/scratch"), workers)
    assert len(join.pieces) in pieces
    assert len(pickle.dumps(join.pieces[-1])) < 10_000


def test_too_large_an_object_is_refused_before_an_upload_starts(small, monkeypatch):
    bucket, part = Bucket(monkeypatch), StoredFile("s3://lab/s/a", MOST * MOST_PARTS + 1, 0)
    with pytest.raises(SnmError, match="too many for one object"):
        start_join("s3://lab/out", [part], Folder("s3://lab/s"), 1)
    assert not bucket.uploads


@pytest.mark.parametrize("kernel", ["copies", "refuses", "copies nothing", "has no such call"])
def test_a_disk_gets_the_concatenation(scratch, tmp_path, monkeypatch, kernel):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if kernel == "has no such call":
        monkeypatch.delattr(os, "copy_file_range", raising=False)
    elif kernel != "copies":
        fault = OSError(errno.EXDEV, "No") if kernel == "refuses" else None
        call = Mock(side_effect=fault, return_value=0)
        monkeypatch.setattr(os, "copy_file_range", call, raising=False)
    for rng in map(random.Random, range(25)):
        (parts, whole), workers = write_parts(scratch, random_sizes(rng)), rng.randint(1, 4)
        join = join_all(tmp_path / "new/out", parts, scratch, workers)
        assert (tmp_path / "new/out").read_bytes() == whole
        assert bool(whole) <= len(join.pieces) <= 3 * workers
        assert not any(piece.size % joining._GRAIN for piece in join.pieces[:-1])


def test_every_step_can_be_repeated_through_a_link_and_keeps_the_mode(scratch, tmp_path):
    (parts, whole), target = write_parts(scratch, [3, 90, 40]), tmp_path / "real"
    target.write_bytes(b"old")
    target.chmod(0o400)
    (tmp_path / "out").symlink_to(target)
    join, _ = (start_join(str(tmp_path / "out"), parts, scratch, 2) for _ in range(2))
    place_all(join)
    receipts = place_all(join)
    with pytest.raises(SnmError, match="pieces were reported"):
        join.finish(receipts[1:])
    assert target.read_bytes() == b"old"
    join.finish(receipts)
    join.finish(place_all(join))
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (whole, 0o400)
    assert (tmp_path / "out").is_symlink()
    assert sorted(os.listdir(tmp_path)) == ["out", "real", "scratch"]


def test_what_cannot_be_joined_in_place_is_streamed(scratch, tmp_path, monkeypatch):
    parts, whole = write_parts(scratch, [3, 90, 40])
    reader, writer = os.pipe()
    with open(reader, "rb") as pipe:
        assert not join_all(f"/dev/fd/{writer}", parts, scratch).pieces
        os.close(writer)
        assert pipe.read() == whole
    monkeypatch.setattr(os, "link", Mock(side_effect=OSError(errno.EXDEV, "No")))
    assert not join_all(tmp_path / "out", parts, scratch).pieces
    assert (tmp_path / "out").read_bytes() == whole
    bucket = Bucket(monkeypatch)
    assert not join_all("s3://lab/out", parts, scratch).pieces
    there = Folder("gs://other/scratch")
    assert not join_all("gs://lab/out", write_parts(there, [3, 90, 40])[0], there).pieces
    assert bucket.objects["s3://lab/out"] == bucket.objects["gs://lab/out"] == whole


@pytest.mark.parametrize(
    ("lost", "message"),
    [("part", "it is missing"), ("bytes", "has 5 bytes, not 90"), ("draft", "deleted its draft")],
)
def test_a_loss_leaves_the_old_file(scratch, tmp_path, lost, message):
    (parts, _), out = write_parts(scratch, [3, 90, 40]), tmp_path / "out"
    out.write_bytes(b"old")
    join = start_join(str(out), parts, scratch, 2)
    os.truncate(parts[1].path, 5 if lost == "bytes" else 90)
    if lost == "part":
        os.remove(parts[1].path)
    with pytest.raises(SnmError, match=message):
        receipts = place_all(join)
        os.remove(join.draft)
        join.finish(receipts)
    assert out.read_bytes() == b"old"
    assert sorted(os.listdir(tmp_path)) == ["out", "scratch"]


def test_a_streamed_copy_is_verified(scratch):
    [file], content = write_parts(scratch, [50])
    copy = copy_file(file, scratch / "kept", "copy.bin")
    assert copy.read() == content and (scratch / "kept").wrote(copy.path)
    Path(file.path).write_bytes(bytes(50))
    with pytest.raises(SnmError, match="checksum is wrong"):
        copy_file(file, scratch, "copy.bin")
