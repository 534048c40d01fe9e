"""Measure what each piece of a step uses, for the progress of a cluster and for `--record`."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from snm.storage.traffic import Traffic, counted

Part: TypeAlias = Literal["plan", "task", "collect"]


@dataclass
class Cost(Traffic):
    seconds: float = 0.0
    busy_seconds: float = 0.0
    """This is the processor time of its own thread, which leaves out waiting for storage."""


@dataclass
class Usage:
    place: str
    """This numbers the stage and the step within their Beam job, and sorts in their order."""
    step: str
    part: Part
    number: int
    worker: str
    follows: bool = False
    """This is true if it ran in the same call as the piece before it."""
    start: float = field(default_factory=time.time)
    cost: Cost = field(default_factory=Cost)
    setup: Cost = field(default_factory=Cost)
    """This is the further cost of loading what the worker's later tasks use too."""
    result_bytes: int = 0
    label: str = ""
    tasks: int = 0
    """A plan says here how many tasks it made."""
    sizes: list[tuple[int, int, int]] = field(default_factory=list)
    """These are the arguments of each call of `Job.size`, which say how the tasks would grow."""


current: ContextVar[Usage | None] = ContextVar("usage", default=None)


@contextlib.contextmanager
def measuring(usage: Usage) -> Iterator[None]:
    token = current.set(usage)
    try:
        with _costing(usage.cost):
            yield
    finally:
        current.reset(token)
        usage.cost.seconds -= usage.setup.seconds
        usage.cost.busy_seconds -= usage.setup.busy_seconds


@contextlib.contextmanager
def setting_up() -> Iterator[None]:
    """Count the work inside as set-up."""
    usage, token = current.get(), current.set(None)
    try:
        with _costing(usage.setup) if usage else contextlib.nullcontext():
            yield
    finally:
        current.reset(token)


@contextlib.contextmanager
def _costing(cost: Cost) -> Iterator[None]:
    started, busy = time.perf_counter(), time.thread_time()
    with counted(cost):
        yield
    cost.seconds += time.perf_counter() - started
    cost.busy_seconds += time.thread_time() - busy
