"""Several stages in one job, on a runner that repeats tasks."""

import dataclasses
from pathlib import Path
from types import SimpleNamespace

import pytest

from snm_pipelines.jobs.count_pairs import ExtractNGrams
from snm_pipelines.running import scatter
from snm_pipelines.running.job import Job
from snm_pipelines.running.runner import Execution
from tests.support import babble, stored

TEXT, OPTIONS = babble(0), {"order": 2, "estimator": "kneser-ney", "prune_to": 50}


@pytest.fixture
def expected(train, monkeypatch):
    values, local = stored(train(TEXT, **OPTIONS), "value"), Execution.job
    monkeypatch.setattr(Execution, "job", lambda *a: dataclasses.replace(local(*a), retries=True))
    return values


def test_a_runner_that_starts_again_repeats_no_finished_stage(train, expected, monkeypatch):
    run, extract, extracted = Execution.run, ExtractNGrams.work, []

    def again_after_each_stage(self, job, state, chain):
        for done in range(1, len(chain.links) + 1):
            run(self, job, state, SimpleNamespace(links=chain.links[:done]))
            left = [path for path in Path(job.scratch.path).rglob("*") if path.is_file()]
            assert [path.name for path in left] == ["lease"] * (len(chain.links) - done)

    monkeypatch.setattr(Execution, "run", again_after_each_stage)
    monkeypatch.setattr(ExtractNGrams, "work", lambda *a: extracted.append(a) or extract(*a))
    assert stored(train(TEXT, **OPTIONS), "value") == expected
    assert len(extracted) == 1


def test_a_task_that_outlasts_its_stage_does_no_harm(train, expected, monkeypatch):
    run = Execution.run

    def with_a_straggler(self, job, state, chain):
        def straggle():
            run(self, job, state, chain)
            raise FileNotFoundError

        assert scatter.attempt(chain.links[0][1].job, straggle) is None

    monkeypatch.setattr(Execution, "run", with_a_straggler)
    assert stored(train(TEXT, **OPTIONS), "value") == expected


def test_a_job_that_is_too_long_for_flink_goes_stage_by_stage(train, expected, monkeypatch):
    run, lengths = Execution.run, []

    def with_a_small_stack(self, job, state, chain):
        lengths.append(len(chain.links))
        if len(chain.links) > 1:
            raise RuntimeError("Pipeline failed in state FAILED: java.lang.StackOverflowError")
        run(self, job, state, chain)

    monkeypatch.setattr(Execution, "run", with_a_small_stack)
    model = train(TEXT, **OPTIONS, runner="FlinkRunner", shared_disk=True)
    assert stored(model, "value") == expected
    assert lengths == [lengths[0]] + [1] * lengths[0]


class Doubles(scatter.Step):
    def plan(self, state):
        return state[:2] if len(state) % 2 else []

    def work(self, task):
        return 2 * task

    def collect(self, state, results):
        return [*state, sum(results)]


def test_steps_without_tasks_are_passed_in_one_call(tmp_path):
    steps = [Doubles(Job(str(tmp_path)))] * 4
    index, planned = scatter.go_on(steps, [1, 2], None)
    assert (index, planned.state) == (1, [1, 2, 0])
    results = [scatter.run_numbered(steps[1], task) for task in enumerate(planned.tasks)]
    index, planned = scatter.go_on(steps[1:3], planned.state, results)
    assert (index, planned.tasks, planned.state) == (2, [], [1, 2, 0, 6, 0])
