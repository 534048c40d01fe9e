import contextlib
import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import snm_pipelines
from snm import SnmError
from snm.storage import Storage
from snm.storage.folders import Folder
from snm.tables.manifest import MARKER, encode_manifest, read_manifest
from snm.tables.ranges import KeyRange
from snm.tables.table import write_shard
from snm_pipelines.jobs import count_pairs, encode_text, export_arpa, merge_orders
from snm_pipelines.running import output_folder, scatter
from snm_pipelines.running.output_folder import locked
from tests.support import babble, manifest_of, snapshot, write


class Killed(BaseException):
    pass


@pytest.fixture
def job(tmp_path, monkeypatch):
    """A command, and the ARPA file that it makes when nothing goes wrong."""
    monkeypatch.chdir(tmp_path)
    options = {
        "text": write(tmp_path / "text", babble(0)),
        "order": 2,
        "leave_one_out": {"weights": 999},
    }
    snm_pipelines.train(**options, output="clean", arpa="clean.arpa")
    return options, Path("clean.arpa").read_bytes()


def fail_write(monkeypatch, number, error):
    calls, create = itertools.count(), Storage.create

    def failing(self, path):
        if next(calls) == number:
            with create(self, path) as file:
                file.write(b"half")
            raise error
        return create(self, path)

    monkeypatch.setattr(Storage, "create", failing)


@pytest.mark.parametrize(
    "error", [Killed(), OSError(errno.ENOSPC, "No space left on device")], ids=["kill", "full"]
)
def test_a_fault_at_any_write_loses_nothing(job, error):
    options, expected = job
    resumed = 0
    for number in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            fail_write(patch, number, error)
            try:
                snm_pipelines.train(**options, output="model", arpa="lm.arpa")
                break
            except SnmError as refusal:
                assert "No space left on device. Free some space" in str(refusal)
            except Killed:
                pass
        assert not os.path.exists("lm.arpa")
        summary = snm_pipelines.train(
            **options, output="model", arpa="lm.arpa", workers=1, _task_size=400
        )
        resumed += "read" not in summary.seconds
        assert Path("lm.arpa").read_bytes() == expected
        assert len(snapshot("model")) == len(read_manifest(Folder("model")).files()) + 1
        shutil.rmtree("model")
        os.remove("lm.arpa")
    assert resumed > 10


def test_the_old_model_stays_until_the_new_is_whole(job, monkeypatch, snm_command):
    options, _ = job
    before = manifest_of("clean")
    fail_write(monkeypatch, 15, Killed())
    with pytest.raises(Killed):
        snm_pipelines.train(**options | {"order": 3}, output="clean", overwrite=True)
    assert manifest_of("clean") == before
    assert snm_command("verify", "clean").status == 0


def test_changed_text_is_not_resumed(job, monkeypatch):
    options, expected = job
    fail_write(monkeypatch, 15, Killed())
    with pytest.raises(Killed):
        snm_pipelines.train(**options, output="model")
    write(Path(options["text"]), babble(1))
    assert "read" in snm_pipelines.train(**options, output="model", arpa="lm.arpa").seconds
    assert Path("lm.arpa").read_bytes() != expected


@pytest.mark.parametrize(
    ("stop", "status", "workers"),
    [(signal.SIGKILL, -9, "2"), (signal.SIGINT, 130, "2"), (signal.SIGINT, 130, "1")],
    ids=["kill", "ctrl-c", "ctrl-c with one worker"],
)
def test_a_real_process_is_stopped_and_resumed(snm_command, manual, stop, status, workers):
    arguments = [
        "train",
        manual.train,
        "--heldout",
        manual.dev,
        "--min-count",
        "2",
        "-o",
        "m",
        "--arpa",
        "lm.arpa",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "snm_pipelines", *arguments, "--workers", workers],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if line.startswith("Counting"))
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status
    assert "unfinished run" in snm_command("info", "m").err
    assert snm_command(*arguments, "--workers", 1).err.startswith("Resuming")
    assert Path("lm.arpa").read_bytes() == manual.arpa.read_bytes()


def test_no_task_writes_after_a_failure(on_beam, refused, tmp_path):
    files = (
        write(tmp_path / "bad", b"a\n" * 100_000 + b"\xff"),
        write(tmp_path / "good", babble(0) * 100),
    )
    with pytest.raises(SnmError, match="0xFF"):
        snm_pipelines.train(files, "model", workers=2, _task_size=500)
    assert sorted(os.listdir()) == ["bad", "good"]


def test_a_second_run_is_kept_out(job, tmp_path):
    with locked(str(tmp_path / "model"), "model"), pytest.raises(SnmError, match="Another run"):
        snm_pipelines.train(**job[0], output="model")


def test_without_a_lock_the_earlier_run_yields(job, monkeypatch):
    collect = count_pairs.ExtractNGrams.collect

    def taken_over(*arguments):
        Path("model", MARKER).write_text("another run\n")
        return collect(*arguments)

    monkeypatch.setattr(count_pairs.ExtractNGrams, "collect", taken_over)
    with pytest.raises(SnmError, match="taken over"):
        snm_pipelines.train(**job[0], output="model")
    assert not Path("model/manifest.json").exists()


@pytest.mark.parametrize("step", [encode_text.EncodeBlocks, export_arpa.WriteLines])
def test_the_earlier_run_leaves_the_later_ones_files_alone(job, monkeypatch, manual, step):
    """The later run starts within a step of the earlier, and is counting when that one ends."""
    monkeypatch.setattr(output_folder, "locked", lambda *_: contextlib.nullcontext())
    command = [sys.executable, "-m", "snm_pipelines", "train", manual.train, "--overwrite"]
    command += ["--heldout", manual.dev, "--min-count", "2", "-o", "model", "--arpa", "later.arpa"]
    collect, later = step.collect, []

    def start_later_run(*arguments):
        later.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        next(line for line in later[0].stderr if line.startswith("Counting"))
        later[0].send_signal(signal.SIGSTOP)
        return collect(*arguments)

    monkeypatch.setattr(step, "collect", start_later_run)
    try:
        with pytest.raises(SnmError, match="taken over"):
            snm_pipelines.train(**job[0], output="model", arpa="earlier.arpa")
    finally:
        later[0].send_signal(signal.SIGCONT)
        messages = later[0].communicate()[1]
    assert later[0].returncode == 0, messages
    assert Path("later.arpa").read_bytes() == manual.arpa.read_bytes()
    assert len(snapshot("model")) == len(read_manifest(Folder("model")).files()) + 1


def test_a_runners_failure_keeps_the_text_that_was_read(job, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(count_pairs.ExtractNGrams, "work", Mock(side_effect=SnmError("It died.")))
        with pytest.raises(SnmError, match="It died"):
            snm_pipelines.train(**job[0], output="model")
    assert "read" not in snm_pipelines.train(**job[0], output="model").seconds


def test_a_read_only_work_folder(job, monkeypatch):
    fail_write(monkeypatch, 0, OSError(errno.EROFS, "Read-only file system"))
    with pytest.raises(SnmError, match=r"/work/snm-work.*Read-only file system\. Choose a folder"):
        snm_pipelines.train(**job[0], output="model", work_dir="work")
    assert not os.path.exists("model")


def test_lost_tasks_and_lost_records_are_noticed(job, monkeypatch):
    with monkeypatch.context() as patch:
        plan = scatter._plan
        patch.setattr(scatter, "_plan", lambda *arguments: plan(*arguments)[1:])
        with pytest.raises(SnmError, match="lost some results"):
            snm_pipelines.train(**job[0], output="model")
    cut_ranges = merge_orders.cut_ranges
    monkeypatch.setattr(merge_orders, "cut_ranges", lambda *arguments: cut_ranges(*arguments)[:-1])
    with pytest.raises(SnmError, match="-gram pairs went into a stage"):
        snm_pipelines.train(**job[0], output="model", _task_size=20)


@pytest.mark.parametrize("damage", ["missing", "truncated", "altered"])
def test_a_damaged_shard(job, refused, damage):
    (shard,) = Path("clean").glob("tables/2-gram/*")
    data = shard.read_bytes()
    shard.unlink()
    if damage != "missing":
        shard.write_bytes(
            data[:-9] if damage == "truncated" else data[:90] + bytes([data[90] ^ 1]) + data[91:]
        )
    for command in (
        ["verify"],
        ["eval", job[0]["text"]],
        ["export", "-o", "clean.arpa"],
        ["fit", "-o", "new"],
    ):
        assert f"{shard.name} is damaged" in refused(command[0], "clean", *command[1:])
    assert Path("clean.arpa").read_bytes() == job[1]
    snm_pipelines.train(**job[0], output="clean", overwrite=True, arpa="lm.arpa")
    assert Path("lm.arpa").read_bytes() == job[1]


@pytest.mark.parametrize(
    ("column", "fault"),
    [("target", "out of order"), ("value", "not normalised"), ("count", "more frequent")],
)
def test_verify_looks_past_the_checksums(job, refused, tmp_path, column, fault):
    folder = Folder(str(tmp_path / "clean"))
    manifest = read_manifest(folder)
    table = manifest.tables[1]
    rows = table.read(KeyRange(), table.columns)
    (rows.targets if column == "target" else rows[column])[0] += 9999
    table.shards[:] = write_shard(folder, table.type, 0, rows)
    Path("clean/manifest.json").write_bytes(encode_manifest(manifest, folder))
    assert fault in refused("verify", "clean")


def test_a_damaged_or_newer_manifest(job, refused):
    manifest = manifest_of("clean")
    Path("clean/manifest.json").write_text(json.dumps(manifest | {"version": 99}))
    assert "Upgrade snm" in refused("info", "clean")
    Path("clean/manifest.json").write_text(json.dumps(manifest)[:200])
    assert "manifest.json is damaged" in refused("info", "clean")
    assert snm_pipelines.train(**job[0], output="clean", overwrite=True).entries
