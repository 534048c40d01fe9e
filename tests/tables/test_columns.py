"""Columns that are far larger than their memory give what NumPy gives."""

import os

import numpy as np
import pytest

from snm.errors import SnmError
from snm.tables import columns
from snm.tables.columns import Scratch


@pytest.fixture(params=[400, 1 << 20], ids=["many passes", "one pass"])
def scratch(request, tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "CHUNK", 64)
    monkeypatch.setattr(columns, "_KEPT_IN_MEMORY", 100)
    return Scratch(request.param, str(tmp_path))


@pytest.mark.parametrize("size", [0, 1, 64, 700])
def test_sorting_and_finding(scratch, size):
    random = np.random.default_rng(size)
    values = random.choice([5, 5, 5, *random.integers(0, 1 << 40, 300), *range(90)], size)
    assert columns.sort(scratch.holding(values)).read().tolist() == sorted(values)
    assert columns.sort(scratch.holding(-values / 3)).read().tolist() == sorted(-values / 3)
    keys = columns.distinct(scratch.holding(values))
    assert keys.read().tolist() == sorted(set(values))
    places = {key: place for place, key in enumerate(keys.read())}
    queries = random.permutation([-(1 << 26), 1 << 50, *values, *(values + 1)])
    found = columns.find(keys, scratch.holding(queries))
    assert found.read().tolist() == [places.get(query, -1) for query in queries]
    taken = columns.take(keys, found, -7).read()
    assert taken.tolist() == [query if query in places else -7 for query in queries]


def test_putting_and_totals(scratch):
    random = np.random.default_rng(0)
    places, values = random.integers(0, 90, 500), random.integers(1, 9, 500)
    sums = columns.put(np.add, 100, scratch.holding(places), scratch.holding(values))
    assert sums.read().tolist() == np.bincount(places, values, 100).tolist()
    assert columns.totals_before(sums).read().tolist() == [0, *np.cumsum(sums.read())]


def test_files_have_no_name_and_a_lost_folder_is_named(scratch, tmp_path):
    column = scratch.counting(1000)
    assert (len(column), os.listdir(tmp_path)) == (1000, [])
    with pytest.raises(SnmError, match="gone: No such file"):
        Scratch(400, str(tmp_path / "gone")).counting(1000)
