"""Run steps on Dask through its own futures.

Beam's runner for Dask makes a task for each pair of partitions in every step. Here a step costs the
scheduler its own tasks and one more. Only references pass through the driver, as bytes, so the
scheduler does not need snm. A lost worker loses its share of the running step, and nothing earlier.
"""

import contextlib
import dataclasses
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import cloudpickle
import distributed

from snm.errors import SnmError
from snm_pipelines.running import scatter
from snm_pipelines.running.progress import Monitor
from snm_pipelines.running.workers import OTHER_VERSION, source_version

_LOOK_SECONDS, _NUDGE_SECONDS = 1.0, 5.0
_TELLS_USER = "snm says: "


def _portable_call() -> Callable[..., bytes]:
    """Returns a function that is pickled by value, so that it runs where snm is old or missing."""
    version, other_version, prefix = source_version(), OTHER_VERSION, _TELLS_USER

    def call(argument: bytes | list[bytes], function: bytes) -> bytes:
        import os
        import pickle
        import socket

        try:
            from snm.errors import SnmError
            from snm_pipelines.running.workers import source_version

            is_same = source_version() == version
        except ImportError:
            is_same = False
        if not is_same:
            name = f"{socket.gethostname()}, process {os.getpid()}"
            raise RuntimeError(f"{prefix}{other_version} (Worker: {name}.)")
        given = (
            pickle.loads(argument) if isinstance(argument, bytes) else map(pickle.loads, argument)
        )
        try:
            return pickle.dumps(pickle.loads(function)(given))
        except SnmError as error:
            raise RuntimeError(f"{prefix}{error}") from None

    return call


class Cluster:
    def __init__(self, options: dict[str, Any], monitor: Monitor, counts_workers: bool) -> None:
        """With `counts_workers`, each step is cut for as many workers as there are by then."""
        try:
            self._client = distributed.Client(**options, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SnmError(
                f"Dask's scheduler cannot be reached ({str(error).rstrip('.')}). "
                "Start it, or check --dask_client_address."
            ) from None
        self._monitor, self._counts_workers = monitor, counts_workers
        self._call = _portable_call()
        self._workers, self._looked = 0, -_LOOK_SECONDS

    def close(self) -> None:
        """Disconnect, which also cancels the tasks that have not started."""
        logger = logging.getLogger("distributed")
        level = logger.level
        logger.setLevel(logging.CRITICAL)  # It would log the end of its own connection.
        with contextlib.suppress(Exception):
            self._client.close(timeout=1)
        logger.setLevel(level)

    def run(self, state: Any, links: Sequence[tuple[scatter.Steps, Any]]) -> None:
        self._check_workers([step for stage, _ in links for step in stage.steps])
        for stage, commit in links:
            state = self._stage(list(stage.steps), state)
            if commit is not None:
                state = self._one("Commit", commit, pickle.dumps(state))
                self._monitor.on_commit()

    def _check_workers(self, steps: list[Any]) -> None:
        """Have the workers import the steps at once. Those that join later do so in a task."""
        call, argument, function = self._call, cloudpickle.dumps(steps), pickle.dumps(len)

        async def check() -> None:
            import asyncio

            await asyncio.to_thread(call, argument, function)

        for outcome in self._client.run(check, on_error="return").values():
            if str(outcome).startswith(_TELLS_USER):
                raise _restated(outcome)

    def _stage(self, steps: list[Any], state: Any) -> Any:
        futures = None
        while True:
            first = int(futures is not None)  # A step that has been planned keeps its job.
            steps[first:] = map(self._for_the_workers, steps[first:])
            name = type(steps[0]).__name__ + (".collect" if first else ".plan")
            if futures is None:
                start = partial(scatter.go_on, steps, results=None)
                index, planned = self._one(name, start, pickle.dumps(state))
            else:
                index, planned = self._one(name, partial(scatter.go_on, steps, state), futures)
            steps, state = steps[index:], planned.state
            if not steps:
                return state
            futures = self._tasks(steps[0], planned)

    def _for_the_workers(self, step: Any) -> Any:
        self._look()
        if not (self._counts_workers and self._workers):
            return step
        return dataclasses.replace(step, job=dataclasses.replace(step.job, workers=self._workers))

    def _tasks(self, step: Any, planned: scatter.Planned) -> list[Any]:
        self._monitor.begin_tasks(planned.label, len(planned.tasks))
        key = f"{type(step).__name__}-{uuid.uuid4().hex}"
        futures = self._client.map(
            self._call,
            [pickle.dumps(task) for task in enumerate(planned.tasks)],
            key=[f"{key}-{number}" for number in range(len(planned.tasks))],
            function=cloudpickle.dumps(partial(scatter.run_numbered, step)),
        )
        self._wait(futures, self._monitor.advance)
        return futures

    def _one(self, name: str, function: Callable[[Any], Any], argument: Any) -> Any:
        key = f"{name}-{uuid.uuid4().hex}"
        future = self._client.submit(self._call, argument, cloudpickle.dumps(function), key=key)
        self._wait([future], lambda _: None)
        return pickle.loads(future.result())

    def _wait(self, futures: list[Any], advance: Callable[[int], None]) -> None:
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        for _ in futures:
            future, waited = None, time.monotonic()
            while future is None:
                with contextlib.suppress(queue.Empty):
                    future = ended.get(timeout=_LOOK_SECONDS)
                self._look()
                if future is None and time.monotonic() - waited > _NUDGE_SECONDS and self._workers:
                    # Dask queues a dead worker's tasks again, but looks at them only as some end.
                    _unfinished, waited = self._client.submit(int, pure=False), time.monotonic()
            if future.status in ("error", "cancelled"):
                try:
                    future.result()
                except (Exception, CancelledError) as error:
                    raise _restated(error) from None
            advance(1)

    def _look(self) -> None:
        if time.monotonic() - self._looked >= _LOOK_SECONDS:
            self._workers, self._looked = len(self._client.nthreads()), time.monotonic()
            self._monitor.count_workers(self._workers)


def _restated(error: BaseException) -> BaseException:
    if str(error).startswith(_TELLS_USER):
        return SnmError(str(error).removeprefix(_TELLS_USER))
    if isinstance(error, distributed.KilledWorker):
        return SnmError(
            f"A task ended every worker that ran it, lastly {error.last_worker.address}. "
            "Check that each has --memory and 0.5 GB more, and rerun to resume."
        )
    return RuntimeError(f"{type(error).__name__}: {error}")
