"""s3:// on a real server and gs:// on an emulator, each found by the usual variables."""

import gc
import gzip
import itertools
import json
import random
from pathlib import Path
from unittest.mock import Mock

import pytest

import snm
import snm_pipelines
from snm import SnmError
from snm.scoring.backends import index_file
from snm.storage import STORAGE, delete_files, delete_folder, list_files, parquet, stores
from snm.storage.folders import Folder
from snm.storage.joining import copy_file, start_join
from snm.storage.paths import find_files
from snm.storage.stores import objects, store
from snm.storage.stores.store import Access
from snm.tables import table
from snm_pipelines.jobs.adjust_model import ApplyWeights
from tests.external.buckets import DEV, S3, TEXT
from tests.stores.joins import join_all, limit, place_all, write_parts
from tests.support import write

DATA = random.Random(0).randbytes(1 << 20)


@pytest.fixture(scope="module", params=["gcs", "s3"])
def bucket(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def relay(bucket, monkeypatch):
    monkeypatch.setattr(store, "_FIRST_PAUSE", 0.001)
    monkeypatch.setattr(store, "_PATIENCE", 0.02)
    with bucket.relayed() as relay:
        yield relay


def test_a_range_is_one_request_for_just_its_bytes(bucket, relay):
    bucket.write("data", DATA)
    for start in range(0, 900_000, 90_000):
        with STORAGE.open(f"{bucket.url}/data") as file:
            file.seek(start)
            assert file.read(20_000) == DATA[start : start + 20_000]
    assert relay.requests.total() <= 11  # Google's library asks about the bucket, once.
    assert relay.fetched < 11 * 20_000
    with STORAGE.open(f"{bucket.url}/data") as file:
        file.seek(len(DATA))
        assert file.read(1) == file.read() == b""


def test_a_sentence_takes_few_requests(bucket, relay, manual, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "GROUP_PAIRS", 500)
    monkeypatch.setattr(parquet, "_SMALL", 0)
    snm_pipelines.train(manual.train, tmp_path / "sharded", estimator="kneser-ney", workers=1)
    for path in filter(Path.is_file, (tmp_path / "sharded").rglob("*")):
        bucket.write(str(path.relative_to(tmp_path)), path.read_bytes())
    model, local = (
        snm.load(f"{bucket.url}/sharded", build_index=False),
        snm.load(tmp_path / "sharded"),
    )
    sentence = next(each for each in manual.sentences if len(each.split()) == 12)
    relay.reset()
    assert model.score(sentence) == pytest.approx(local.score(sentence), abs=1e-4)
    assert 0 < relay.requests.total() <= 30


def test_a_large_object_appears_whole_or_not_at_all(bucket, monkeypatch):
    monkeypatch.setattr(objects, "PART", 5 << 20)
    data = DATA * 11
    bucket.write("large", b"old")
    with pytest.raises(ZeroDivisionError), STORAGE.create(f"{bucket.url}/large") as file:
        file.write(data)
        raise ZeroDivisionError
    assert bucket.read("large") == b"old"
    with STORAGE.create(f"{bucket.url}/large") as file:
        file.write(data)
    assert bucket.read("large") == data
    bucket.delete("large")


@pytest.mark.parametrize("size", [1, 11], ids=["in one request", "in parts"])
@pytest.mark.parametrize("fault", [403, 503, "cut"])
@pytest.mark.parametrize("lasts", [False, True], ids=["once", "from then on"])
def test_a_fault_at_each_request_of_a_write(bucket, relay, monkeypatch, size, fault, lasts):
    monkeypatch.setattr(objects, "PART", 5 << 20)
    data, path = DATA * size, f"{bucket.url}/faulty"
    for number in itertools.count():
        bucket.write("faulty", b"old")
        relay.reset([None] * number + [fault] * (99 if lasts else 1))
        try:
            with STORAGE.create(path) as file:
                file.write(data)
            has_failed = False
        except SnmError:
            has_failed = True
        requests = relay.requests.total()
        relay.reset()
        del file
        gc.collect()
        if not has_failed:
            assert bucket.read("faulty") == data
        else:  # A request whose answers are all cut off may have been carried out.
            assert lasts or fault == 403
            assert bucket.read("faulty") in ([b"old", data] if fault == "cut" else [b"old"])
        if requests <= number:
            break
    assert number >= (4 if size > 1 else 1)


def test_a_killed_runs_upload_goes_and_a_live_one_is_told(bucket, monkeypatch):
    monkeypatch.setattr(objects, "PART", 5 << 20)
    url, options = bucket.url, {"order": 2, "estimator": "kneser-ney"}
    ours = Folder(f"{url}/swept").unique("shard"), f"{url}/swept/snm-work/scratch/run"
    files = [STORAGE.create(path) for path in (f"{url}/swept.arpa", *ours, f"{url}/swept/mine")]
    for file in files:
        file.write(DATA * 6)
    snm_pipelines.train(f"{url}/text", f"{url}/swept", arpa=f"{url}/swept.arpa", **options)
    if isinstance(bucket, S3):  # Google's store deletes an unfinished upload by itself.
        uploads = bucket.client.list_multipart_uploads(Bucket="lab", Prefix="swept")["Uploads"]
        assert [upload["Key"] for upload in uploads] == ["swept/mine"]
        with pytest.raises(SnmError, match="cancelled, by another run"):
            files[0].close()
    assert bucket.read("swept.arpa").startswith(b"\\data")


def key_of(file):
    return file.path.split("/", 3)[3]


@pytest.fixture
def scratch(bucket, relay):
    yield Folder(f"{bucket.url}/joining")
    relay.reset()
    delete_folder(f"{bucket.url}/joining")


def test_the_server_joins_and_every_step_can_be_repeated(bucket, relay, scratch):
    parts, whole = write_parts(scratch, [30, 70 << 20, 0, 6 << 20, 40 << 20, 8])
    bucket.write("joined", b"old")
    relay.reset()
    join = start_join(f"{bucket.url}/joined", parts, scratch, 2)
    receipts = place_all(join)
    assert relay.fetched + relay.sent < (len(whole) // 10 if isinstance(bucket, S3) else 20_000)
    place_all(join)
    assert bucket.read("joined") == b"old"
    join.finish(receipts)
    join.finish(receipts)
    join.finish(place_all(join))
    delete_folder(scratch.path)
    assert bucket.read("joined") == whole
    bucket.delete("joined")


def test_a_join_of_more_parts_than_a_store_takes(bucket, relay, scratch, monkeypatch):
    limit(monkeypatch, most_parts=2, most_sources=2)
    parts, whole = write_parts(scratch, [(5 << 20) + 1] * 6 + [8])
    relay.reset()
    join_all(f"{bucket.url}/joined", parts, scratch, 1)
    assert relay.fetched + relay.sent < 100_000
    assert bucket.read("joined") == whole


@pytest.mark.parametrize("fault", [403, 503, "cut"])
@pytest.mark.parametrize("lasts", [False, True], ids=["once", "from then on"])
def test_a_fault_at_each_request_of_a_join(bucket, relay, scratch, monkeypatch, fault, lasts):
    limit(monkeypatch, most_sources=2)
    parts, whole = write_parts(scratch, [6 << 20, 9, 8])
    for number in itertools.count():
        bucket.write("faulty", b"old")
        relay.reset([None] * number + [fault] * (99 if lasts else 1))
        try:
            join_all(f"{bucket.url}/faulty", parts, scratch)
            expected = [whole]
        except SnmError:  # A request whose answers are all cut off may have been carried out.
            assert lasts or fault == 403
            expected = [b"old", whole] if fault == "cut" else [b"old"]
        assert bucket.read("faulty") in expected
        if relay.requests.total() <= number:
            break
    assert number >= 3


@pytest.mark.parametrize("size", [9, 6 << 20])
def test_a_damaged_part_is_named(bucket, scratch, size):
    [part], _ = write_parts(scratch, [size])
    for harm in (lambda key: bucket.write(key, bytes(size - 1)), bucket.delete):
        harm(key_of(part))
        with pytest.raises(SnmError, match=f"{part.path} is damaged"):
            join_all(f"{bucket.url}/never", [part], scratch)
        with pytest.raises(SnmError, match=f"{part.path} is damaged"):
            copy_file(part, scratch, "copy")
    assert not bucket.keys("never")


@pytest.mark.parametrize("size", [0, 1 << 20, 12 << 20])
def test_the_server_copies_a_file(bucket, relay, scratch, monkeypatch, tmp_path, size):
    limit(monkeypatch, large_copy=6 << 20)
    [file], content = write_parts(scratch, [size])
    relay.reset()
    copy = copy_file(file, scratch / "a b+é", "copy.bin")
    copy = copy_file(copy, scratch, "copy.bin")
    assert relay.fetched + relay.sent < 30_000
    assert bucket.read(key_of(copy)) == content
    assert copy_file(copy, Folder(str(tmp_path)), "copy.bin").read() == content


def test_deletes_go_in_batches(bucket, relay):
    for number in range(120):
        bucket.write(f"many/{number}", b"x")
    delete_files(f"{bucket.url}/many/{name}" for name in ("gone", 0, "gone too"))
    assert len(bucket.keys("many/")) == 119
    relay.reset()
    delete_folder(f"{bucket.url}/many")
    assert relay.requests.total() <= 3
    assert not bucket.keys("many/")


def test_patterns(bucket):
    for pattern in ("text", "text/", "text/*", "text/**", "te?t/**/*.*"):
        found = [
            file.path.removeprefix(bucket.url) for file in find_files(f"{bucket.url}/{pattern}")
        ]
        assert found == ["/text/a.txt", "/text/deep/b.gz"]
    assert find_files(f"{bucket.url}/dev.txt") == find_files(f"{bucket.url}/de*")


@pytest.mark.parametrize("fault", [429, 503, "cut"])
def test_a_transient_fault_is_retried(bucket, relay, fault):
    relay.reset(itertools.cycle([fault, fault, None]))
    with STORAGE.create(f"{bucket.url}/retried/a") as file:
        file.write(DATA)
    with STORAGE.open(f"{bucket.url}/retried/a") as file:
        assert file.read() == DATA
    assert STORAGE.exists(f"{bucket.url}/retried/a")
    relay.reset([fault, None, fault])
    delete_folder(f"{bucket.url}/retried")
    assert not bucket.keys("retried/")


def test_each_fault_has_its_own_message(bucket, relay, refused, monkeypatch):
    model, elsewhere = f"{bucket.url}/none", bucket.url.replace("lab", "other")
    assert f"{model} does not exist" in refused("info", model)
    assert "matches no file" in refused("train", f"{model}*", "-o", "m")
    assert "there is no bucket other" in refused("train", f"{elsewhere}/*", "-o", "m")
    relay.reset(itertools.repeat(403))
    assert "access is denied" in refused("info", model)
    assert relay.requests.total() == 1
    relay.reset(itertools.repeat("cut"))
    assert "cannot be reached, after several tries" in refused("info", model)
    if isinstance(bucket, S3):
        relay.reset()
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
        stores.use(Access())
        assert "access is denied" in refused("train", f"{bucket.url}/text", "-o", "m")


def test_from_text_to_scores(bucket, train, arpa_of, snm_command, refused, tmp_path, monkeypatch):
    url, options = bucket.url, {"order": 3, "prune_to": 900}
    remote = {"heldout": f"{url}/dev.txt", "work_dir": f"{url}/work", "arpa": f"{url}/lm.arpa.gz"}
    snm_pipelines.train(f"{url}/text", f"{url}/model", **options, **remote, _task_size=3000)
    local, dev = train(TEXT, heldout=DEV, **options), write(tmp_path / "dev", DEV)
    assert gzip.decompress(bucket.read("lm.arpa.gz")).decode() == arpa_of(local)
    manifest = bucket.read("model/manifest.json").decode()
    names = [key.removeprefix("model/") for key in bucket.keys("model/")]
    assert [name for name in names if name not in manifest] == ["manifest.json"]
    assert not bucket.keys("work")

    parts = [{"path": path, "weight": 0.5} for path in ("model", f"{url}/lm.arpa.gz")]
    assert snm_command("mix", local, local, "--weights", "0.5,0.5", "-o", "mixture").status == 0
    mixture = json.loads(Path("mixture").read_text()) | {"models": parts}
    bucket.write("mixture", json.dumps(mixture).encode())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(index_file, "SMALL", 0)
    expected = snm.load(local).score("w1 w3 w9")
    for name in ("model", "lm.arpa.gz", "mixture"):
        assert snm.load(f"{url}/{name}").score("w1 w3 w9") == pytest.approx(expected, abs=1e-4)
        assert snm_command("info", f"{url}/{name}").status == 0
    assert list(tmp_path.glob("cache/snm/*/index-*.bin"))
    for name, here in {"model": local, "lm.arpa.gz": local.with_suffix(".arpa")}.items():
        assert snm_command("verify", f"{url}/{name}").out == f"{url}/{name} is sound.\n"
        for command in ("eval", "score"):
            there = snm_command(command, f"{url}/{name}", f"{url}/dev.txt")
            assert (there.status, there.out) == (0, snm_command(command, here, dev).out)

    lost = bucket.keys("model/tables/2-gram/")[0]
    bucket.delete(lost)
    assert f"{lost} is damaged: it is missing" in refused("verify", f"{url}/model")
    assert f"{lost} is damaged: it is missing" in refused("export", f"{url}/model", "-o", "x.arpa")
    snm_pipelines.train(f"{url}/text", f"{url}/model", **options, **remote, overwrite=True)
    assert snm_command("verify", f"{url}/model").status == 0
    with pytest.raises(SnmError, match="never replaced"):
        snm_pipelines.train(f"{url}/dev.txt", f"{url}/text", overwrite=True)


def test_a_resume_compares_sizes_and_reads_no_table(bucket, relay, monkeypatch):
    model, opened, read = f"{bucket.url}/resumed", [], store.Store.read

    def train():
        return snm_pipelines.train(f"{bucket.url}/text", model, order=2, estimator="kneser-ney")

    with monkeypatch.context() as patch:
        patch.setattr(ApplyWeights, "plan", Mock(side_effect=SnmError("It died.")))
        with pytest.raises(SnmError, match="It died"):
            train()
        patch.setattr(store.Store, "read", lambda *a: opened.append(a[1]) or read(*a))
        with pytest.raises(SnmError, match="It died"):
            train()
    assert opened and not [path for path in opened if path.endswith((".parquet", ".bin"))]
    shard = next(file.path for file in list_files(model) if "2-gram" in file.path)
    bucket.write(shard.removeprefix(f"{bucket.url}/"), b"short")
    assert list(train().seconds) == ["count", "fit", "adjust"]


def test_empty_files(bucket, train, arpa_of):
    """With tasks this small, some write no line of the ARPA file's last section."""
    url, text, options = bucket.url, "a\nb\na\nc\n", {"order": 3, "estimator": "kneser-ney"}
    for name, content in {"empty": "", "blank": "\n\n", "words": text}.items():
        bucket.write(f"short/{name}", content.encode())
    snm_pipelines.train(
        f"{url}/short", f"{url}/few", **options, arpa=f"{url}/few.arpa", _task_size=4
    )
    assert bucket.read("few.arpa").decode() == arpa_of(train(text, **options))
