"""Real servers for the cluster tests. `make test-external` gives them a network of their own."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from distributed import Client

DEPLOY = Path(__file__).parents[2] / "deploy"
# SeaweedFS names sockets in /tmp after its four ports, so each network namespace needs its own.
S3_PORT = 10_000 + 4 * (os.stat("/proc/self/ns/net").st_ino % 2000)
S3_FLAGS = (
    f"--s3_endpoint_url=http://127.0.0.1:{S3_PORT}",
    "--s3_access_key_id=dummy",
    "--s3_secret_access_key=dummy",
    "--s3_region_name=us-east-1",
)


def require_isolation():
    with open("/proc/net/route") as routes:
        if len(routes.readlines()) > 1:
            pytest.fail("these tests start servers: run them under deploy/isolated.sh")


def until(condition, seconds=180):
    """The first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def serving(command, ports, folder):
    require_isolation()
    with running(command, ports, folder):
        yield


@contextlib.contextmanager
def running(command, ports, folder):
    """Use this in place of `serving` only in an isolated network that has been given routes."""
    with (
        open(folder / "server.log", "w") as log,
        subprocess.Popen(
            command,
            cwd=folder,
            start_new_session=True,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        ) as process,
    ):
        try:
            until(lambda: process.poll() is not None or all(map(is_open, ports)))
            assert process.poll() is None, (folder / "server.log").read_text()
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            until(lambda: not any(map(is_open, ports)))


def documented(start):
    """Returns the one command in docs/clusters.md that starts so."""
    page = (DEPLOY.parent / "docs" / "clusters.md").read_text().replace("\\\n", "")
    (command,) = (line for line in page.splitlines() if line.startswith(start))
    return command


class Cluster:
    def submit(self, *arguments):
        """Start an snm command, the way that the docs tell users to."""
        return subprocess.Popen(
            [DEPLOY / "submit.sh", self.name, *arguments, "--workers", "2", *S3_FLAGS],
            env=os.environ | self.address,
            stderr=subprocess.PIPE,
            text=True,
        )


class Dask(Cluster):
    name = "dask"
    PORT = 8786

    @classmethod
    @contextlib.contextmanager
    def started(cls, folder):
        with (
            serving([DEPLOY / "dask-local.sh", str(cls.PORT)], [cls.PORT], folder),
            Client(f"tcp://127.0.0.1:{cls.PORT}", set_as_default=False) as client,
        ):
            client.wait_for_workers(2, timeout=60)
            yield cls(client)

    def __init__(self, client):
        self.client, self.pids = client, client.run(os.getpid)
        self.address = {"DASK_SCHEDULER": client.scheduler.address}
        self.options = (f"--dask_client_address={client.scheduler.address}",)

    def kill_busy_worker(self):
        busy = until(lambda: [name for name, tasks in self.client.processing().items() if tasks])
        os.kill(self.pids[busy[0]], signal.SIGKILL)

    def is_busy(self):
        return any(self.client.processing().values())

    def was_cut_short(self):
        return not self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    def lost_a_worker(self):
        return len(self.client.nthreads()) == 1

    def workers_used(self):
        def has_sorted():
            from snm.tables import records

            return bool(records._break_ties.signatures)

        return sum(self.client.run(has_sorted).values())


class Flink(Cluster):
    name = "flink"
    REST_PORT, JOB_PORT = 8081, 8099

    @classmethod
    @contextlib.contextmanager
    def started(cls, folder):
        ports = [cls.REST_PORT, cls.JOB_PORT]
        with serving([DEPLOY / "flink.sh", "start", folder], ports, folder):
            flink = cls(folder)
            until(flink.is_ready)
            yield flink

    def __init__(self, folder):
        self.folder = folder
        self.address = {"JOB_SERVER": f"127.0.0.1:{self.JOB_PORT}"}
        self.options = (
            f"--job_endpoint={self.address['JOB_SERVER']}",
            "--environment_type=EXTERNAL",
            "--environment_config=localhost:50000",
        )

    def get(self, path):
        with urllib.request.urlopen(f"http://127.0.0.1:{self.REST_PORT}/{path}") as response:
            return json.load(response)

    def is_ready(self):
        try:
            return self.get("overview")["taskmanagers"] == 2
        except urllib.error.HTTPError:  # Its port opens before it has a leader.
            return False

    def jobs(self):
        return self.get("jobs/overview")["jobs"]

    def kill_busy_worker(self):
        """With a finished task, each task manager holds a part of the running job."""
        until(
            lambda: [j for j in self.jobs() if j["state"] == "RUNNING" and j["tasks"]["finished"]]
        )
        os.kill(int((self.folder / "task-manager-1.pid").read_text()), signal.SIGKILL)

    def is_busy(self):
        return any(job["state"] == "RUNNING" for job in self.jobs())

    def was_cut_short(self):
        return max(self.jobs(), key=lambda job: job["start-time"])["state"] == "FAILED"

    def lost_a_worker(self):
        histories = [self.get(f"jobs/{job['jid']}/exceptions") for job in self.jobs()]
        return any(history["exceptionHistory"]["entries"] for history in histories)

    def workers_used(self):
        """The task managers that passed on the results of tasks."""
        return len(
            {
                task["taskmanager-id"]
                for job in self.jobs()
                for step in self.get(f"jobs/{job['jid']}")["vertices"]
                if "Work" in step["name"]
                for task in self.get(f"jobs/{job['jid']}/vertices/{step['id']}")["subtasks"]
                if task["metrics"]["write-records"]
            }
        )
