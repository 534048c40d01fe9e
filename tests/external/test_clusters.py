"""A real Dask cluster and an S3 server. `make test-external` gives them a network of their own."""

import contextlib
import gzip
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import boto3
import pytest
from distributed import Client

import snm_pipelines
from snm import SnmError
from tests.support import babble, stored

ROOT = Path(__file__).parents[2]
S3_PORT, DASK_PORT = 5555, 8786
KEYS = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy", "region_name": "us-east-1"}
S3 = [
    f"--s3_endpoint_url=http://127.0.0.1:{S3_PORT}",
    "--s3_access_key_id=dummy",
    "--s3_secret_access_key=dummy",
    "--s3_region_name=us-east-1",
]
SCHEDULER = f"tcp://127.0.0.1:{DASK_PORT}"
ON_DASK = {
    "runner": "DaskRunner",
    "beam_options": [*S3, f"--dask_client_address={SCHEDULER}"],
    "workers": 2,
}
TEXT, DEV = babble(0, 600, words=40), babble(1, words=40)


def wait_for(port, is_open):
    for _ in range(600):
        with socket.socket() as probe:
            if (probe.connect_ex(("127.0.0.1", port)) == 0) == is_open:
                return
        time.sleep(0.1)
    raise TimeoutError(port)


@contextlib.contextmanager
def serving(command, port, folder):
    with subprocess.Popen(
        command, cwd=folder, start_new_session=True, stderr=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(port, is_open=True)
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            wait_for(port, is_open=False)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    if [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))]:
        pytest.fail("these tests start servers: run them under deploy/isolated.sh")
    server = ["moto_server", "-H", "127.0.0.1", "-p", str(S3_PORT)]
    with (
        pytest.MonkeyPatch.context() as patch,
        serving(server, S3_PORT, tmp_path_factory.mktemp("s3")),
    ):
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("no_proxy", "127.0.0.1")
        client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{S3_PORT}", **KEYS)
        client.create_bucket(Bucket="lab")
        half = TEXT.index("\n\n", len(TEXT) // 2) + 2
        files = {
            "text/a.txt": TEXT[:half].encode(),
            "text/b.gz": gzip.compress(TEXT[half:].encode()),
        }
        for key, body in (files | {"dev.txt": DEV.encode(), "bad.txt": b"a\n\xff"}).items():
            client.put_object(Bucket="lab", Key=key, Body=body)
        yield client


@pytest.fixture
def dask(s3, on_beam, tmp_path):
    with (
        serving([ROOT / "deploy/dask-local.sh", str(DASK_PORT)], DASK_PORT, tmp_path),
        Client(SCHEDULER, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        yield client


def keys(s3, prefix):
    return [
        item["Key"] for item in s3.list_objects_v2(Bucket="lab", Prefix=prefix).get("Contents", [])
    ]


def read(s3, key):
    return s3.get_object(Bucket="lab", Key=key)["Body"].read()


def download(s3, prefix, folder):
    for key in keys(s3, prefix):
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(read(s3, key))
    return folder / prefix


def test_a_local_run_on_s3(s3, train, arpa_of, on_beam, tmp_path, snm_command):
    options = {"order": 3, "leave_one_out": {"weights": 5000}}
    remote = {
        "work_dir": "s3://lab/work",
        "arpa": "s3://lab/one.arpa.gz",
        "beam_options": S3,
        "_task_size": 2000,
    }
    snm_pipelines.train("s3://lab/text/*", "s3://lab/one", **options, **remote)
    assert gzip.decompress(read(s3, "one.arpa.gz")).decode() == arpa_of(train(TEXT, **options))
    assert not keys(s3, "work") + keys(s3, ".")
    assert snm_command("verify", download(s3, "one/", tmp_path)).status == 0
    assert (
        "count"
        not in snm_pipelines.train("s3://lab/text/*", "s3://lab/one", **options, **remote).seconds
    )
    with pytest.raises(SnmError, match="never replaced"):
        snm_pipelines.train("s3://lab/dev.txt", "s3://lab/text", beam_options=S3, overwrite=True)
    with pytest.raises(SnmError, match="matches no file"):
        snm_pipelines.train("s3://lab/none*", "s3://lab/two", beam_options=S3)


def test_pruned_ngrams_on_dask_with_a_worker_killed(s3, dask, train, arpa_of):
    expected = arpa_of(train(TEXT, heldout=DEV, order=3, prune_to=500))
    arguments = [
        "train",
        "s3://lab/text",
        "--heldout",
        "s3://lab/dev.txt",
        "--order",
        "3",
        "--workers",
        "2",
    ]
    arguments += ["--prune-to", "500", "--arpa", "s3://lab/dask.arpa", "-o", "s3://lab/dask", *S3]
    command = [ROOT / "deploy/submit.sh", "dask", *arguments]
    pids = dask.run(os.getpid)
    with subprocess.Popen(command, env=os.environ | {"DASK_SCHEDULER": SCHEDULER}) as driver:
        while not any("/tables/" in key for key in keys(s3, "dask/")):
            assert driver.poll() is None
            time.sleep(0.02)
        while not (busy := [worker for worker, tasks in dask.processing().items() if tasks]):
            assert driver.poll() is None
        os.kill(pids[busy[0]], signal.SIGKILL)
    assert driver.returncode == 0
    assert len(dask.nthreads()) == 1
    assert read(s3, "dask.arpa").decode() == expected


def test_a_skip_gram_preset_on_dask(s3, dask, train, tmp_path):
    options = {"config": "snm5-skip", "order": 3, "leave_one_out": {"weights": 5000}}
    snm_pipelines.train("s3://lab/text", "s3://lab/skip", **options, **ON_DASK, _task_size=8000)
    assert stored(download(s3, "skip/", tmp_path), "value") == stored(
        train(TEXT, **options), "value"
    )
    compiled = dask.run(
        lambda: len(__import__("snm.tables.records", fromlist=["_"])._sort.signatures)
    )
    assert all(compiled.values()), "a worker never sorted anything"


def test_a_workers_error_reaches_the_user(dask):
    with pytest.raises(SnmError, match=r"^s3://lab/bad.txt, line 2: byte 0xFF"):
        snm_pipelines.train("s3://lab/bad.txt", "s3://lab/never", **ON_DASK)
