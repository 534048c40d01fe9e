import gc
import itertools
import os
import pickle
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import snm_pipelines
from examples.manual_text import write_parts
from snm_pipelines import cli
from snm_pipelines.running import run, scatter
from snm_pipelines.running.job import Job
from snm_pipelines.running.runner import Execution
from tests.support import write

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The command does the same, since collections that search all the imports take much of a small run.
gc.set_threshold(50_000)

ON_BEAM = Execution.run


def pytest_collection_modifyitems(items):
    """Files that never train go first, so that two workers do not compile the same kernels."""
    trains = {"train", "snm_command", "on_beam"}
    late = {item.path for item in items if trains.intersection(item.fixturenames)}
    items.sort(key=lambda item: item.path in late)


def in_sequence(attempts):
    """Stands in for the runner, whose set-up takes far longer than these tiny jobs."""

    def run_step(step, state):
        for _ in range(attempts):
            tasks = pickle.loads(pickle.dumps(scatter._plan(state, step)))
        results = [scatter._work((n, [task]), step)[1] for n, task in tasks * attempts]
        for _ in range(attempts):
            after = scatter._collect((0, results[::-1]), step)
        return after

    def run_steps(self, job, state, chain):
        for stage, commit in chain.links:
            for step in stage.steps:
                state = run_step(step, state)
            state = commit(state)

    return run_steps


@pytest.fixture(scope="session", autouse=True)
def _without_beam():
    Execution.run = in_sequence(1)
    yield
    Execution.run = ON_BEAM


@pytest.fixture
def on_beam(monkeypatch):
    monkeypatch.setattr(run, "_LIGHT_TEXT", 0)  # Even these tiny jobs go through its shuffles.
    monkeypatch.setattr(Execution, "run", ON_BEAM)


@pytest.fixture
def every_task_twice(monkeypatch):
    monkeypatch.setattr(Execution, "run", in_sequence(2))
    monkeypatch.setattr(Job, "discard", lambda *_: None)


@pytest.fixture
def train(tmp_path):
    """Train on a string, and return the new model's folder."""
    numbers = itertools.count()

    def train(text, *, heldout=None, **options):
        folder = tmp_path / f"run{next(numbers)}"
        if heldout is not None:
            heldout = write(folder / "dev.txt", heldout)
        options.setdefault("workers", 1)
        if "config" not in options:
            options.setdefault("leave_one_out", {"weights": 5000})
        snm_pipelines.train(
            write(folder / "text.txt", text), folder / "model", heldout=heldout, **options
        )
        return folder / "model"

    return train


@pytest.fixture
def arpa_of():
    def arpa_of(model, **options):
        path = Path(model).with_suffix(".arpa")
        snm_pipelines.export(model, path, **options)
        return path.read_bytes().decode()

    return arpa_of


@pytest.fixture
def snm_command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        capsys.readouterr()
        status = cli.run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return command


@pytest.fixture
def refused(snm_command):
    """Run a command that must exit 2 with one message, and return that."""

    def refused(*arguments):
        result = snm_command(*arguments)
        *progress, message = result.err.splitlines() or [""]
        assert (result.status, result.out) == (2, "")
        assert message.startswith("snm: ")
        assert not any(line.startswith(("snm: ", "Traceback")) for line in progress)
        return message

    return refused


@pytest.fixture(scope="session")
def manual(tmp_path_factory):
    """Real text in three parts, and a 5-gram model of it with its ARPA file."""
    folder = tmp_path_factory.mktemp("manual")
    write_parts(folder)
    paths = {name: str(folder / f"{name}.txt") for name in ("train", "dev", "test")}
    model, arpa = folder / "model", folder / "lm.arpa"
    snm_pipelines.train(paths["train"], model, heldout=paths["dev"], min_count=2, arpa=arpa)
    sentences = [line for line in Path(paths["test"]).read_text().split("\n") if line]
    return SimpleNamespace(**paths, model=model, arpa=arpa, sentences=sentences)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("SNM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public corpora are absent; set SNM_TEST_DATA to their folder")
    return folder
