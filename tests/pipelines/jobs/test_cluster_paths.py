"""What only a cluster or a large corpus calls for gives the same results as a small local run."""

import dataclasses
import gzip
import json
import zlib
from collections import Counter
from pathlib import Path

import pytest

import snm
import snm_pipelines
from snm.arpa import landmarks
from snm.storage import joining
from snm.tables import runs
from snm_pipelines.jobs import export_arpa, find_classes, shuffle
from snm_pipelines.jobs.shuffle import groups_to_merge
from snm_pipelines.running import model_files
from snm_pipelines.running.runner import Execution
from tests.support import babble, manifest_of, mixed_config, stored

TEXT = babble(4, 1600, words=30)


def as_on_a_cluster(monkeypatch):
    local = Execution.job
    monkeypatch.setattr(Execution, "job", lambda *a: dataclasses.replace(local(*a), retries=True))


def tasks_in(record):
    lines = map(json.loads, Path(record).read_text().splitlines())
    return Counter(line["step"] for line in lines if line["part"] == "task")


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"order": 4, "dedup": True}, {"Regroup", "AddUp", "MergeEdges", "SortTerms"}),
        (
            {"config": mixed_config(sentence_skip=[], leave_one_out={"weights": 5000})},
            {"Regroup", "SortObservations"},
        ),
        ({"order": 3, "prune_to": 1500}, {"Regroup", "RankCandidates"}),
    ],
    ids=["held-out", "leave-one-out", "pruned"],
)
def test_merging_in_levels(train, monkeypatch, tmp_path, options, steps):
    text, options = TEXT if "order" in options else babble(0, 300), {"config": "snm5"} | options
    monkeypatch.setattr(find_classes, "_MOST_BIGRAMS", 200)
    expected = train(text, **options)
    as_on_a_cluster(monkeypatch)
    for module, name, value in [
        (shuffle, "_FEW_READS", 0),
        (shuffle, "_FAN_IN", 2),
        (runs, "_SLACK", 0),
        (runs, "_FENCES_FOR_TASKS", 0),
    ]:
        monkeypatch.setattr(module, name, value)
    model = train(text, _task_size=400, workers=9, record=tmp_path / "record", **options)
    assert stored(model, "value") == stored(expected, "value")
    assert steps <= set(tasks_in(tmp_path / "record"))


@pytest.mark.parametrize("most", [0, 37, 200])
def test_classes_are_found_from_the_commonest_bigrams(train, monkeypatch, most):
    seen, exchange = [], find_classes.exchange_classes
    monkeypatch.setattr(find_classes, "_MOST_BIGRAMS", most)
    monkeypatch.setattr(find_classes, "exchange_classes", lambda *a: seen.append(a) or exchange(*a))
    rows = stored(train(TEXT, config="snm3", _task_size=1000), "count")
    counts = [c for (kind, _), row in rows.items() if kind == "2-gram" for c in row.values()]
    least = next(n for n in range(1, 9999) if sum(count >= n for count in counts) <= most)
    assert len(seen[0][0]) == sum(count >= least for count in counts)


def test_reads_grow_more_slowly_than_the_square_of_the_tasks():
    for tasks in (2_000, 20_000, 200_000):
        groups = groups_to_merge(tasks, tasks, tasks, 10 << 30, is_store=True)
        assert 0 < tasks * (groups + tasks / groups) < 2.1 * tasks**1.5
    assert groups_to_merge(9000, 1, 1, 20 << 20, is_store=True) > 30
    assert not groups_to_merge(128, 128, 128, 10 << 30, is_store=True)


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz"])
def test_a_file_that_tasks_write_in_parts(manual, tmp_path, monkeypatch, request, name):
    for module in (landmarks, export_arpa):
        monkeypatch.setattr(module, "SPACING", 500)
    snm_pipelines.export(manual.model, tmp_path / f"whole-{name}")
    as_on_a_cluster(monkeypatch)
    request.getfixturevalue("every_task_twice")
    monkeypatch.setattr(joining, "_LEAST_PIECE", 1)
    monkeypatch.setattr(joining, "_GRAIN", 4096)
    record = tmp_path / "record"
    snm_pipelines.export(manual.model, tmp_path / name, workers=3, _task_size=9000, record=record)
    data = (tmp_path / name).read_bytes()
    assert data == (tmp_path / f"whole-{name}").read_bytes()
    assert min(tasks_in(record)[step] for step in ("WriteLines", "JoinParts")) > 10
    assert {path.name for path in tmp_path.iterdir()} == {name, f"whole-{name}", "record"}
    if name.endswith(".gz"):
        member = zlib.decompressobj(31)
        assert member.decompress(data) == gzip.decompress(data) == manual.arpa.read_bytes()
        assert member.eof and not member.unused_data


@pytest.mark.parametrize(
    "options",
    [
        {"config": mixed_config(cache=20, classes=[{"context": 2}])},
        {"config": "snm3", "prune_to": 300},
    ],
    ids=["all features", "pruned"],
)
def test_held_out_text_scored_by_tasks(train, options):
    dev = babble(3, 60, words=33)
    model = train(babble(4, 300, words=30), heldout=dev, _task_size=700, **options)
    expected = snm.load(model, build_index=False).perplexity(dev)
    assert manifest_of(model)["fit"]["heldout_perplexity"] == pytest.approx(expected, rel=1e-12)


def test_tasks_copy_the_files_of_a_source_model(train, tmp_path):
    counts = train(TEXT, config="snm3", _task_size=3000)
    snm_pipelines.fit(counts, tmp_path / "new", workers=2, record=tmp_path / "record")
    assert tasks_in(tmp_path / "record")["AdoptFiles"] == 4
    assert stored(tmp_path / "new", "value") == stored(counts, "value")


@pytest.mark.parametrize("is_damaged", [False, True])
def test_tasks_check_a_finished_stage(train, monkeypatch, is_damaged):
    model = train(TEXT, config="snm3")
    expected, checked, work = stored(model, "value"), [], model_files.CheckFiles.work
    monkeypatch.setattr(model_files.CheckFiles, "work", lambda *a: checked.extend(a[1]) or work(*a))
    monkeypatch.setattr(Execution, "is_local", False)
    monkeypatch.setattr(Execution, "is_dask", True)
    monkeypatch.setattr(Execution, "__post_init__", lambda _: None)
    shard = next(model.glob("tables/3-gram/*"))
    if is_damaged:
        shard.write_bytes(bytes(shard.stat().st_size))
    summary = snm_pipelines.train(model.parent / "text.txt", model, config="snm3", shared_disk=True)
    assert str(shard) in {file.path for file in checked}
    assert ("adjust" in summary.seconds) == is_damaged
    assert any(shard.name in warning for warning in summary.warnings) == is_damaged
    assert stored(model, "value") == expected
