import itertools
import os
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snm.storage.folders import Folder
from snm.tables.merging import combine_two
from snm.tables.ranges import KeyRange
from snm.tables.records import ONE, counter, max_records, sort_records, sum_records, with_counters
from snm.tables.rows import MISSING, Rows
from snm.tables.runs import Runs, Share, share_out, write_run

seeds = st.integers(0, 2**32 - 1)


def skewed(rng, count, width, bits):
    values = rng.integers(0, 1 << bits, 50)
    return values[np.minimum(rng.zipf(1.4, (count, width)), 49)].astype(np.uint32)


@pytest.mark.parametrize("count", [0, 1, 2, 8, 9, 41, 128, 129, 2047, 5000])
@pytest.mark.parametrize("bits", [0, 3, 18, 32])
def test_sort_is_stable(count, bits):
    records = skewed(np.random.default_rng(count), count, 6, bits)
    expected = sorted(records[:, [4, 0, 2, 1, 5]].tolist(), key=lambda line: line[:4])
    assert sort_records(records, [4, 0, 2, 1], [5]).tolist() == expected


def test_ties_of_any_length_are_sorted():
    rng = np.random.default_rng(0)
    records = np.hstack([skewed(rng, 60_000, 2, 32), rng.integers(0, 99, (60_000, 1), np.uint32)])
    assert sort_records(records, range(3)).tolist() == sorted(records.tolist())


@given(seeds)
def test_counters_have_64_bits(seed):
    rng = np.random.default_rng(seed)
    keys, values = skewed(rng, 300, 2, 20), rng.integers(0, 1 << 40, 300)
    sums, ones, largest = Counter(), Counter(), Counter()
    for key, value in zip(map(tuple, keys.tolist()), values.tolist(), strict=True):
        sums[key] += value
        ones[key] += 1
        largest[key] = max(largest[key], value)
    records = with_counters(keys, values)
    summed = sum_records(sort_records(records, [0], [1, 2, 3]), [0, 1], [2, ONE], presorted=1)
    assert list(map(tuple, summed[:, :2].tolist())) == sorted(sums)
    assert counter(summed, 2).tolist() == [sums[key] for key in sorted(sums)]
    assert counter(summed, 4).tolist() == [ones[key] for key in sorted(sums)]
    assert counter(max_records(records, [0, 1], [2]), 2).tolist() == [
        largest[k] for k in sorted(sums)
    ]


@given(seeds, st.integers(1, 80), st.integers(1, 80))
def test_two_sets_are_combined(seed, many, few):
    rng, sets, sums = np.random.default_rng(seed), [], Counter()
    for count in (many, few):
        keys = np.unique(rng.choice(np.uint32([0, 1, 7, 2**32 - 1]), (count, 3)), axis=0)
        values = rng.integers(0, 1 << 34, len(keys))
        sums.update(dict(zip(map(tuple, keys.tolist()), values.tolist(), strict=True)))
        sets.append(with_counters(keys, 1, values))
    both = combine_two(*sets, 3)
    assert list(map(tuple, both[:, :3].tolist())) == sorted(sums)
    assert counter(both, 5).tolist() == [sums[key] for key in sorted(sums)]
    assert counter(both, 3).sum() == sum(map(len, sets))


bounds = st.lists(st.integers(0, 3), max_size=4).map(tuple)


@given(seeds, bounds, bounds)
def test_ranges_order_keys_as_tuples(seed, low, high):
    keys = np.unique(np.random.default_rng(seed).integers(0, 4, (9, 2), np.uint32), axis=0)
    expected = [key for key in keys.tolist() if low <= tuple(key) < high]
    assert keys[KeyRange(low, high).within(keys, 2)].tolist() == expected


@given(bounds, st.none() | bounds, st.integers(0, 3))
@settings(max_examples=100)
def test_a_ranges_edges_hold_the_keys_whose_prefix_it_shares(low, high, width):
    def inside(keys):
        return {k for k in every if keys.low <= k and (keys.high is None or k < keys.high)}

    every = [k for n in range(width, 6) for k in itertools.product(range(4), repeat=n)]
    whole = KeyRange(low, None if high is None else max(low, high))
    own = inside(whole)
    shared = {key[:width] for key in every if key not in own}
    assert inside(whole.inner(width)) == {key for key in own if key[:width] not in shared}
    parts = [whole.inner(width), *whole.edges(width)]
    assert sorted(key for part in parts for key in inside(part)) == sorted(own)


@given(seeds, st.lists(st.integers(0, 32), min_size=1, max_size=9), st.integers(1, 1500))
def test_a_run_takes_only_the_bits_in_use(tmp_path_factory, seed, bits, count):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("runs")
    records = np.column_stack([rng.integers(0, 1 << b, count).astype(np.uint32) for b in bits])
    run = write_run(Folder(str(folder)), records, 0)
    assert os.path.getsize(run.path) <= count * -(-sum(bits) // 8)
    parts = [Share(Runs([run]), part=(n, 3)).read_all(len(bits)) for n in range(3)]
    assert np.array_equal(np.concatenate(parts), records)


@given(seeds, st.integers(0, 2))
def test_found_rows_are_taken_with_their_finds(seed, width):
    keys, queries = np.random.default_rng(seed).integers(0, 5, (2, 12, width + 1), np.uint32)
    keys = np.unique(keys, axis=0)
    rows = Rows.of(keys, {"place": np.arange(len(keys))})
    taken, found = rows.take_found(rows.find(queries))
    assert taken.keys.tolist() == [k for k in keys.tolist() if k[:-1] in queries[:, :-1].tolist()]
    assert np.array_equal(keys[taken["place"]], taken.keys)
    assert np.array_equal(found, Rows.of(taken.keys, {}).find(queries))


@given(seeds, st.integers(0, 3))
def test_find(seed, width):
    rng = np.random.default_rng(seed)
    keys = np.unique(rng.integers(0, 5, (40, width + 1), np.uint32), axis=0)
    queries = rng.integers(0, 6, (80, width + 1), np.uint32)
    features = sorted({tuple(key[:-1]) for key in keys.tolist()})
    found = Rows.of(keys, {}).find(queries)
    for query, row, pair in zip(queries.tolist(), *found, strict=True):
        assert row == (
            features.index(tuple(query[:-1])) if tuple(query[:-1]) in features else MISSING
        )
        assert pair == (keys.tolist().index(query) if query in keys.tolist() else MISSING)


def test_a_hot_first_word_is_split_evenly(tmp_path):
    rng = np.random.default_rng(0)
    parts = [rng.integers(0, 1000, (20_000, 3), np.uint32) for _ in range(5)]
    for part in parts:
        part[:18_000, 0] = 7
    folder = Folder(str(tmp_path))
    runs = [write_run(folder, sort_records(part, range(3)), 2) for part in parts]
    shares = [share.read_all(3) for share in share_out(runs, 10_000)]
    assert max(map(len, shares)) < 10_600
    merged = np.concatenate([sort_records(share, range(3)) for share in shares])
    assert merged.tolist() == sorted(np.concatenate(parts).tolist())


@given(seeds, st.integers(0, 2), st.integers(0, 2))
def test_a_sweep_finds_what_a_search_does(seed, width, more):
    rng = np.random.default_rng(seed)
    rows, longer = (
        Rows.of(np.unique(rng.integers(0, top, (40, columns + 1), np.uint32), axis=0), {})
        for top, columns in ((5, width), (6, width + more))
    )
    assert np.array_equal(rows.find_all(longer), rows.find(longer.keys))
