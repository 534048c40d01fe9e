"""Dask's workers run on two hosts that share only S3. Network namespaces stand in for the hosts."""

import contextlib
import gzip
import os
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from tests.external.buckets import TEXT, Relay
from tests.external.servers import DEPLOY, documented, require_isolation, running, until

HEAD, HOSTS = "10.0.0.1", ["10.0.0.2", "10.0.0.3"]
ROOT = DEPLOY.parent


class HeadsRelay(Relay):
    """This offers the S3 server to one host, and so counts that host's requests."""

    def server_bind(self):
        self.server_address = HEAD, 0
        super().server_bind()


def shell(script):
    subprocess.run(["sh", "-ec", script], check=True)


@pytest.fixture
def network(s3):
    require_isolation()
    shell("ip link add lan up type bridge")
    try:
        shell(f"ip address add {HEAD}/24 dev lan")
        yield
    finally:
        shell("ip link delete lan")


@contextlib.contextmanager
def host(address, command, folder, hidden):
    """Run a command with a network and a /tmp of its own, where `hidden` is an empty folder."""
    folder.mkdir()
    programs = [path for path in (ROOT, Path(sys.prefix)) if path.is_relative_to("/tmp")]
    script = [
        "touch ready; until ip link set eth0 up 2> /dev/null; do sleep 0.1; done",
        f"ip link set lo up; ip address add {address}/24 dev eth0",
        f"mount -t tmpfs none {shlex.quote(str(hidden))}; mount -t tmpfs none /mnt; mkdir /mnt/tmp",
        *(shlex.join(["mount", "--mkdir", "--rbind", str(p), f"/mnt{p}"]) for p in programs),
        f"mount --rbind /mnt/tmp /tmp; cd {shlex.quote(str(ROOT))}",
        f"HOME=/tmp TMPDIR=/tmp exec {command}",
    ]
    with running(["unshare", "--net", "--mount", "sh", "-ec", "\n".join(script)], [], folder) as it:
        until((folder / "ready").exists)
        shell(f"ip link add to{it.pid} up master lan type veth peer name eth0 netns {it.pid}")
        until(lambda: it.poll() is not None or "Registered to" in log_of(folder))
        assert it.poll() is None, log_of(folder)
        yield


def log_of(folder):
    return (folder / "server.log").read_text()


def test_two_hosts_give_the_local_arpa_text(s3, network, train, arpa_of, tmp_path):
    driver = tmp_path / "driver"
    driver.mkdir()
    (driver / "deploy").symlink_to(DEPLOY)
    with contextlib.ExitStack() as stack:
        stack.enter_context(running(documented("deploy/dask.sh scheduler").split(), [], driver))
        relays = []
        for address in HOSTS:
            relays.append(relay := stack.enter_context(HeadsRelay(s3.PORT)))
            stack.callback(relay.shutdown)
            variables = s3.variables(f"http://{HEAD}:{relay.server_address[1]}")
            command = documented("deploy/dask.sh worker").replace(HOSTS[0], address)
            with mock.patch.dict(os.environ, variables, no_proxy=HEAD):
                stack.enter_context(host(address, command, tmp_path / address, driver))
        result = subprocess.run(
            ["sh", "-c", documented(f"DASK_SCHEDULER=tcp://{HEAD}")],
            cwd=driver,
            env=os.environ | s3.variables(f"http://127.0.0.1:{s3.PORT}"),
            capture_output=True,
            text=True,
            timeout=600,
        )
    assert result.returncode == 0, result.stderr
    assert gzip.decompress(s3.read("hosts.arpa.gz")).decode() == arpa_of(train(TEXT, config="snm5"))
    assert all(relay.requests["PUT"] for relay in relays)
