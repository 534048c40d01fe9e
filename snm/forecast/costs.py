"""Turn the amounts of a run's work into time and requests.

A stage has work that the workers share, and serial time, which is the fit and a fixed cost for each
step. On an object store, the workers also share the bytes that it reads and writes.
"""

from collections.abc import Iterator
from typing import NamedTuple

# These are core-seconds on the Zen 4 host of docs/benchmarks.md. The workers share them.
_READ_PER_TOKEN = 0.14e-6
_COUNT_PER_PAIR = 0.12e-6
_COUNT_PER_ENTRY = 0.18e-6
_SURVEY_PER_TOKEN = 0.12e-6
_PRUNE_PER_ENTRY = 0.17e-6
_GATHER_PER_ENTRY = 0.08e-6
_GATHER_PER_TERM = 1.5e-6
_GATHER_PER_OBSERVATION = 0.45e-6
_ADJUST_PER_ENTRY = 0.2e-6
_STORE_PER_ENTRY = 0.13e-6
_EXPORT_PER_LINE = 0.28e-6
_COMPRESS_PER_LINE = 0.2e-6

# These seconds are serial.
_FIT_PER_TERM = 1.5e-6
_FIT_PER_OBSERVATION = 0.2e-6
_START = 2.0
_LOCAL_STEP, _CLUSTER_STEP = 0.05, 0.3
_STORE_STEP = 1.5
"""On an object store, each step also waits this long for requests that cannot overlap."""

_STORE_BYTES_PER_SECOND = 100e6
"""Each worker moves this much to or from an object store."""
_REQUESTS_PER_STEP = 10
_REQUESTS_PER_TASK = 15
_BYTES_PER_REQUEST = 2 << 20

_TASKS_PER_WORKER = 2
"""A step has this many tasks for each worker, unless they would be too small or too large."""
_SMALLEST_TASK = 1 << 19
_MEMORY_PER_RECORD = 100


class Setup(NamedTuple):
    """This says where a run is carried out."""

    workers: int
    task_memory: int
    on_cluster: bool
    on_store: bool
    """This is true if the run's own files are in an object store."""


class Amounts(NamedTuple):
    """These are the sizes of what a run handles. Those of a stage that it lacks are 0."""

    tokens: float
    pairs: float
    entries: float
    kept: float
    """This many entries are left after any pruning."""
    terms: float
    observations: float
    lines: float
    is_compressed: bool
    remote_text_bytes: float
    block_bytes: float
    run_bytes: float
    count_bytes: float
    model_bytes: float
    """This is 0 if no folder is kept."""
    sorted_bytes: float
    arpa_bytes: float


class Cost(NamedTuple):
    core_seconds: float
    wall_seconds: float
    requests: float


class _Stage(NamedTuple):
    steps: int
    records: float
    shared: float
    moved: float
    """It reads and writes this many bytes of the run's own files."""
    serial: float = 0
    fetched: float = 0
    """It reads this many bytes of text from an object store."""


def _stages(n: Amounts) -> Iterator[_Stage]:
    """Yield the stages read, count, survey, prune, fit, adjust and export."""
    reading = n.tokens * _READ_PER_TOKEN
    yield _Stage(4, n.tokens, reading, 3 * n.block_bytes, fetched=n.remote_text_bytes)
    counting = n.pairs * _COUNT_PER_PAIR + n.entries * _COUNT_PER_ENTRY
    yield _Stage(6, n.pairs, counting, n.block_bytes + 2 * n.run_bytes + n.count_bytes)
    yield _Stage(3, n.tokens, n.tokens * _SURVEY_PER_TOKEN, 2 * n.block_bytes)
    if n.kept < n.entries:
        yield _Stage(7, n.entries, n.entries * _PRUNE_PER_ENTRY, 2 * n.count_bytes)
    gathering = n.kept * _GATHER_PER_ENTRY + n.terms * _GATHER_PER_TERM
    gathering += n.observations * _GATHER_PER_OBSERVATION
    fitting = n.terms * _FIT_PER_TERM + n.observations * _FIT_PER_OBSERVATION
    kept_bytes = n.count_bytes * n.kept / n.entries
    yield _Stage(3, n.kept + n.terms + n.observations, gathering, kept_bytes, fitting)
    adjusting = n.kept * (_ADJUST_PER_ENTRY + bool(n.model_bytes) * _STORE_PER_ENTRY)
    yield _Stage(2, n.kept, adjusting, kept_bytes + n.model_bytes)
    if n.lines:
        writing = n.lines * (_EXPORT_PER_LINE + n.is_compressed * _COMPRESS_PER_LINE)
        yield _Stage(3, n.lines, writing, n.model_bytes + 2 * n.sorted_bytes + n.arpa_bytes)


def cost_of(amounts: Amounts, setup: Setup) -> Cost:
    core, wall, requests = 0.0, _START, 0.0
    for stage in _stages(amounts):
        for_memory = stage.records * _MEMORY_PER_RECORD / setup.task_memory
        for_workers = min(stage.records / _SMALLEST_TASK, _TASKS_PER_WORKER * setup.workers)
        tasks = max(for_memory, for_workers, 1)
        moved = stage.fetched + setup.on_store * stage.moved
        core += stage.shared + stage.serial
        wall += (stage.shared + moved / _STORE_BYTES_PER_SECOND) / min(setup.workers, tasks)
        wall += stage.serial + stage.steps * (_CLUSTER_STEP if setup.on_cluster else _LOCAL_STEP)
        requests += moved / _BYTES_PER_REQUEST
        if setup.on_store:
            wall += stage.steps * _STORE_STEP
            requests += stage.steps * (_REQUESTS_PER_STEP + tasks * _REQUESTS_PER_TASK)
    return Cost(core, wall, requests)
