"""What a run tells of its tasks: the record, a cluster's progress, and which worker failed."""

import bz2
import dataclasses
import gzip
import json
import lzma
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

import snm_pipelines
from snm import SnmError
from snm_pipelines.running import progress, scatter
from snm_pipelines.running.job import Job
from snm_pipelines.running.progress import Monitor
from snm_pipelines.running.reports import Tally, leave_report
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.usage import Usage
from snm_pipelines.running.workers import source_version
from tests.support import babble, write


def test_the_record(snm_command, on_beam, tmp_path):
    text = write(tmp_path / "text", babble(0))
    flags = "--estimator", "kneser-ney", "--arpa", "lm.arpa", "--record", "tasks.jsonl"
    assert snm_command("train", text, "-o", "m", *flags).status == 0
    lines = list(map(json.loads, Path("tasks.jsonl").read_text().splitlines()))
    assert [line["id"] for line in lines] == list(range(len(lines)))
    stages = list(dict.fromkeys(line["stage"] for line in lines))
    assert stages == ["read", "count", "fit", "adjust", "export"]
    for line in lines[1:]:
        assert line["waits_for"]
        assert all(lines[n]["start"] <= line["start"] and n < line["id"] for n in line["waits_for"])
    tasks = {line["step"]: line for line in lines if line["part"] == "task"}
    assert tasks["Tokenize"]["bytes_read"] >= os.path.getsize(text)
    shards = [path.stat().st_size for path in Path("m").glob("tables/*/*")]
    adjusting = tasks["ApplyWeights"]
    assert adjusting["bytes_written"] == sum(shards)
    assert adjusting["busy_seconds"] > 0
    assert adjusting["requests"] == 2 * len(shards)
    assert snm_command("train", text, "-o", "m", *flags).status == 0


def test_a_record_replaces_no_other_file(refused, tmp_path):
    text = write(tmp_path / "text", babble(0))
    assert "would be lost" in refused("train", text, "-o", "m", "--record", text)
    assert sorted(os.listdir()) == ["text"]
    assert "would be lost" in refused("train", text, "--arpa", "lm", "--record", "lm")
    assert Path("lm").read_text().startswith("\\data")


@pytest.mark.parametrize("name", ["text.gz", "text.xz", "text.bz2", "text.zst", "text.parquet"])
def test_any_input_can_be_counted(tmp_path, name):
    text, path = babble(0), tmp_path / name
    packers = {".gz": gzip, ".xz": lzma, ".bz2": bz2, ".zst": zstandard}
    if path.suffix in packers:
        write(path, packers[path.suffix].compress(text.encode()))
    else:
        pq.write_table(pa.table({"text": [text]}), path)
    options = {"record": tmp_path / "record", "field": None if path.suffix in packers else "text"}
    assert snm_pipelines.count(path, tmp_path / "counts", **options).words == len(text.split())


def test_progress_from_reports(tmp_path):
    monitor = Monitor(shown=False)
    tally = Tally(str(tmp_path), monitor)
    for place, tasks, done in [("000/000", 2, 2), ("000/001", 8, 3)]:
        leave_report(str(tmp_path), Usage(place, "S", "plan", 0, "a", label="Sorting", tasks=tasks))
        for number in range(done):
            for worker in "ab":  # A repeated task counts once.
                leave_report(str(tmp_path), Usage(place, "S", "task", number, worker))
            tally.show(0)
    assert monitor._label == "Sorting"
    assert monitor._pace().startswith("3 of 8 tasks, 2 workers, ")
    assert monitor._pace().endswith(" left")


def test_a_cluster_without_workers_is_reported_once(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_ALONE_SECONDS", -1)
    monitor = Monitor(shown=True)
    for workers in (2, 0, 1, 0, 0, 0, 0):
        monitor.count_workers(workers)
    assert capsys.readouterr().err.count("has no workers") == 1


def test_a_workers_failure_names_it(tmp_path):
    job, named = Job(str(tmp_path), _version=source_version()), f"process {os.getpid()}"
    assert scatter.attempt(job, lambda: 7) == 7
    with pytest.raises(RuntimeError, match=f"ZeroDivisionError.*{named}"):
        scatter.attempt(job, lambda: 1 / 0)
    with pytest.raises(SnmError, match=f"another version of snm.*{named}"):
        scatter.attempt(dataclasses.replace(job, _version="older"), lambda: 7)
    (left,) = tmp_path.rglob("failure*")
    assert named in left.read_text()


def test_spark_is_said_to_be_untried():
    assert "never been run on Spark" in Execution(runner="SparkRunner").warnings[0]
    assert not Execution(runner="FlinkRunner").warnings
