"""What a Dask cluster costs, and what it tells the user when its workers are absent or wrong."""

import contextlib
import gzip
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import snm
import snm_pipelines
from benchmarks.dask_cluster import tasks_run
from snm_pipelines.commands import converting
from tests.external.servers import S3_FLAGS, Dask, serving
from tests.support import babble, stored, write

PORT = 8790


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Dask.started(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


def run_on(address, *arguments):
    flags = "--runner", "DaskRunner", "--dask_client_address", address, "--shared-disk"
    command = [sys.executable, "-m", "snm_pipelines", *map(str, arguments), *flags]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def test_tasks_do_not_grow_with_the_workers(dask, tmp_path):
    text, before = write(tmp_path / "text", babble(0, 500)), tasks_run(dask.client)
    arguments = "count", text, "-o", tmp_path / "counts", "--workers", 64
    with run_on(dask.client.scheduler.address, *arguments) as driver:
        assert driver.wait() == 0, driver.stderr.read()
    assert 10 < tasks_run(dask.client) - before <= 100


def test_a_compressed_file_joined_on_s3(s3, dask, manual, on_beam, tmp_path):
    options = {"beam_options": [*dask.options, *S3_FLAGS], "workers": 4, "_task_size": 20_000}
    snm_pipelines.export(
        manual.model, "s3://lab/joined.arpa.gz", runner="DaskRunner", shared_disk=True, **options
    )
    snm_pipelines.export(manual.model, tmp_path / "local.arpa.gz")
    assert s3.read("joined.arpa.gz") == (tmp_path / "local.arpa.gz").read_bytes()
    assert gzip.decompress(s3.read("joined.arpa.gz")) == manual.arpa.read_bytes()
    assert not s3.keys(".")


def test_a_worker_builds_kenlms_binary(dask, manual, on_beam, tmp_path, monkeypatch):
    snm_pipelines.export(manual.model, tmp_path / "local.bin", format="kenlm")
    monkeypatch.setattr(converting, "write_binary", lambda *_: pytest.fail("the driver built it"))
    options = {"runner": "DaskRunner", "shared_disk": True, "beam_options": dask.options}
    snm_pipelines.export(manual.model, tmp_path / "lm.bin", format="kenlm", **options)
    assert (tmp_path / "lm.bin").read_bytes() == (tmp_path / "local.bin").read_bytes()
    assert sorted(os.listdir(tmp_path)) == ["lm.bin", "local.bin"]


@contextlib.contextmanager
def worker(folder, **variables):
    command = ["env", *(f"{name}={value}" for name, value in variables.items()), "dask", "worker"]
    command += [f"tcp://127.0.0.1:{PORT}", "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    with serving([*command, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"], [], folder):
        yield


@pytest.fixture
def waiting_run(tmp_path):
    """A run on a scheduler that has no workers, once it has said so."""
    command = ["dask", "scheduler", "--host", "127.0.0.1", "--port", str(PORT), "--no-dashboard"]
    arguments = "train", write(tmp_path / "text", babble(0)), "-o", tmp_path / "model"
    with (
        serving([*command, "--dashboard-address", "127.0.0.1:0"], [PORT], tmp_path),
        run_on(f"tcp://127.0.0.1:{PORT}", *arguments) as driver,
    ):
        try:
            assert driver.stderr.readline().startswith("Running on")
            assert "has no workers" in driver.stderr.readline()
            yield driver
        finally:
            driver.send_signal(signal.SIGKILL)


def test_a_run_waits_for_its_first_worker(waiting_run, tmp_path, train):
    with worker(tmp_path):
        assert waiting_run.wait() == 0, waiting_run.stderr.read()
    assert stored(tmp_path / "model", "value") == stored(train(babble(0), config="snm5"), "value")


def test_a_worker_with_another_snm_is_refused(waiting_run, tmp_path):
    other = shutil.copytree(Path(snm.__file__).parent, tmp_path / "other" / "snm")
    with open(other / "limits.py", "a") as file:
        file.write("ORDER = 3\n")
    path = os.pathsep.join(filter(None, [str(other.parent), os.environ.get("PYTHONPATH")]))
    with worker(tmp_path, PYTHONPATH=path):
        message = waiting_run.stderr.readlines()[-1]
        assert waiting_run.wait() == 2
    assert "another version of snm" in message and ", process " in message


def test_a_scheduler_that_is_not_there(on_beam, refused, tmp_path):
    message = refused(
        *("train", write(tmp_path / "text", babble(0)), "-o", "model", "--shared-disk"),
        *("--runner=DaskRunner", "--dask_client_address=127.0.0.1:9"),
        "--dask_connection_timeout=1",
    )
    assert "scheduler cannot be reached" in message
