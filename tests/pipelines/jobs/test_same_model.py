"""The same input gives the same model, however the work is cut."""

import os
import socket
import threading
from dataclasses import dataclass

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms.environments import DockerEnvironment
from hypothesis import given, settings
from hypothesis import strategies as st

from snm_pipelines import transforms
from snm_pipelines.running import run
from snm_pipelines.running.job import Job
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.scatter import Scatter, Start, Step
from tests import reference
from tests.support import babble, manifest_of, mixed_config, stored, write

TEXT = babble(0, 150) + " ".join(babble(1, 30).split()) + "\n" + babble(2, 150)
LONG = babble(4, 1600, words=30) + " ".join(babble(5, 200).split())
"""Enough to leave passages out of."""
CASES = {
    "leave-one-out": (
        TEXT,
        {"config": mixed_config(leave_one_out={"weights": 5000, "events": 900})},
    ),
    "held-out": (TEXT, {"config": mixed_config(cache=20), "heldout": babble(3, 200)}),
    "passages": (LONG, {"order": 3, "classes": [{"context": 2}], "semantic": 9}),
    "pruned": (LONG, {"order": 3, "heldout": babble(3), "prune_to": 1500}),
    "dedup": (TEXT, {"estimator": "held-out", "order": 3, "dedup": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_block_size_and_shard_count(train, case):
    text, options = CASES[case]
    model = train(text, **options)
    assert case == "dedup" or manifest_of(model)["fit"]["events"]

    @settings(max_examples=3)
    @given(st.integers(150, 1500))
    def check(size):
        cut = train(text, _task_size=size * (3 if text is LONG else 1), **options)
        assert stored(cut, "value") == stored(model, "value")

    check()


@pytest.mark.parametrize("case", CASES)
def test_retries_are_harmless(train, case, request):
    text, options = CASES[case]
    expected = stored(train(text, **options), "value")
    request.getfixturevalue("every_task_twice")
    assert stored(train(text, _task_size=2000, **options), "value") == expected


@pytest.mark.parametrize(
    ("text", "options"), [(TEXT, {}), CASES["pruned"]], ids=["leave-one-out", "pruned"]
)
def test_workers_on_beam_with_no_network(train, arpa_of, request, monkeypatch, text, options):
    expected = arpa_of(train(text, **options))
    request.getfixturevalue("on_beam")
    for name in ("connect", "bind"):
        monkeypatch.setattr(socket.socket, name, lambda *_: pytest.fail("a socket was used"))
    model = train(text, workers=3, runner="DirectRunner", _task_size=500, **options)
    assert arpa_of(model, workers=2, _task_size=300) == expected


def test_short_text_needs_no_shuffle(train, on_beam, monkeypatch):
    expected = stored(train(TEXT, workers=2), "value")
    monkeypatch.setattr(run, "_LIGHT_TEXT", 2 * len(TEXT))
    monkeypatch.setattr(Scatter, "expand", lambda *_: pytest.fail("tasks were shuffled"))
    assert stored(train(TEXT, workers=2), "value") == expected


BARRIER = threading.Barrier(2)


@dataclass(frozen=True)
class Meet(Step):
    def plan(self, state):
        return range(2)

    def work(self, task):
        return BARRIER.wait(timeout=60)

    def collect(self, state, results):
        with open(state, "w") as file:
            print(sorted(results), file=file)


def test_two_workers_run_side_by_side(on_beam, tmp_path):
    execution = Execution(workers=2)
    job = execution.job(str(tmp_path))
    execution.run(job, str(tmp_path / "met"), Scatter(Meet(job)))
    assert (tmp_path / "met").read_text() == "[0, 1]\n"


def test_transforms_in_a_pipeline_of_ones_own(tmp_path, train, arpa_of):
    job, folder = Job(str(tmp_path / "work")), str(tmp_path / "work" / "files")
    config = transforms.load_config("snm3")
    with beam.Pipeline(FnApiRunner()) as pipeline:
        _ = (
            pipeline
            | transforms.FindText([write(tmp_path / "text", TEXT)])
            | transforms.EncodeText(job, folder, config)
            | transforms.CountNGrams(job, folder, config.order)
            | transforms.FitKneserNey(job, folder)
            | transforms.AdjustModel(job, folder)
            | transforms.ExportArpa(job, str(tmp_path / "lm.arpa"))
        )
    assert reference.read_arpa((tmp_path / "lm.arpa").read_text())
    assert (tmp_path / "lm.arpa").read_text() == arpa_of(
        train(TEXT, order=3, estimator="kneser-ney")
    )


def test_every_stage_builds_as_a_portable_graph(train, monkeypatch):
    """What Flink and Dataflow are sent: one leaf, no side inputs, and functions that unpickle."""
    run_steps, graphs = Execution.run, []

    def build(self, job, state, transform):
        pipeline = beam.Pipeline(FnApiRunner())
        _ = pipeline | Start(state) | transform
        graphs.append(pipeline.to_runner_api(default_environment=DockerEnvironment("snm-worker")))
        beam.Pipeline.from_runner_api(graphs[-1], FnApiRunner(), PipelineOptions([]))
        run_steps(self, job, state, transform)

    monkeypatch.setattr(Execution, "run", build)
    train(babble(0), order=2, dedup=True, skip=[{"context": 1}])
    train(babble(0), order=2, heldout=babble(1), prune_to=50, arpa=os.devnull)
    assert len(graphs) == 3
    for graph in graphs:
        steps = [t for t in graph.components.transforms.values() if not t.subtransforms]
        used = {name for step in steps for name in step.inputs.values()}
        assert all(len(step.inputs) <= 1 and len(step.outputs) == 1 for step in steps)
        assert sum(not used & set(step.outputs.values()) for step in steps) == 1
