"""Start a Dask cluster on loopback, and measure its scheduler."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

_DASK = Path(__file__).parents[1] / "deploy" / "dask.sh"
_PORT = 8786
ADDRESS = f"tcp://127.0.0.1:{_PORT}"
FLAGS = "--runner", "DaskRunner", "--dask_client_address", ADDRESS, "--shared-disk"


@contextlib.contextmanager
def _started(*arguments: Any) -> Iterator[None]:
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [_DASK, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | path) as process:
        try:
            yield
        finally:
            process.kill()


def worker() -> contextlib.AbstractContextManager[None]:
    return _started("worker", "127.0.0.1", ADDRESS)


@contextlib.contextmanager
def cluster(workers: int) -> Iterator[Client]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(_started("scheduler", "127.0.0.1", "--port", _PORT))
        client = stack.enter_context(Client(ADDRESS, timeout=120, set_as_default=False))
        for _ in range(workers):
            stack.enter_context(worker())
        client.wait_for_workers(workers)
        yield client


def tasks_run(client: Client) -> int:
    def count(dask_scheduler: Any) -> int:
        return sum(kind.state_counts["memory"] for kind in dask_scheduler.task_prefixes.values())

    return client.run_on_scheduler(count)


def scheduler_costs(client: Client, tasks: int) -> tuple[float, float]:
    """Return the seconds for each of many empty tasks, and for one that is awaited by itself."""
    started = time.monotonic()
    client.gather(client.map(abs, range(tasks), pure=False))
    middle, alone = time.monotonic(), max(tasks // 40, 1)
    for number in range(alone):
        client.submit(abs, number, pure=False).result()
    return (middle - started) / tasks, (time.monotonic() - middle) / alone
