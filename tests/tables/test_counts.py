import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

import snm_pipelines
from snm.config_file import load_config
from snm.features import NGram
from snm.storage.folders import Folder
from snm.tables import table
from snm.tables.ranges import KeyRange
from snm.tables.rows import Rows
from tests import reference
from tests.support import babble, corpora, manifest_of, mixed_config, stored, words_of, write


def counted(model, column):
    rows = stored(model, column).items()
    return {feature: {t: c for t, c in row.items() if c} for feature, row in rows}


def check_counts(model, config, text):
    words = reference.vocabulary(text, config.min_count)
    expected = reference.count(config, text, words)
    assert words_of(model) == words
    assert counted(model, "count") == expected
    assert counted(model, "continuation") == reference.continuation(expected, config.order)


@pytest.mark.parametrize(("order", "task_size"), [(1, None), (2, 50), (3, None), (6, 150)])
def test_counts_equal_the_reference(tmp_path, order, task_size):
    text, config = babble(order, words=25), mixed_config(order=order, min_count=12)
    path = write(tmp_path / "text", text)
    snm_pipelines.count(path, tmp_path / "counts", config=config, _task_size=task_size)
    check_counts(tmp_path / "counts", config, text)


def test_rare_skip_gram_pairs_are_dropped(tmp_path):
    text, config, model = babble(0), mixed_config(skip_min_count=3), tmp_path / "counts"
    snm_pipelines.count(write(tmp_path / "text", text), model, config=config, _task_size=500)
    counts, lost = counted(model, "count"), stored(model, "dropped_count")
    for feature, row in reference.count(config, text, words_of(model)).items():
        least = 1 if feature[0].endswith("-gram") else 3
        kept = {word: count for word, count in row.items() if count >= least}
        assert counts.pop(feature, {}) == kept
        if kept and least > 1:
            assert set(lost[feature].values()) == {sum(row.values()) - sum(kept.values())}
    assert not counts


@settings(max_examples=10)
@given(text=corpora)
def test_counts_of_any_text(tmp_path_factory, text):
    folder, config = tmp_path_factory.mktemp("counts"), mixed_config()
    snm_pipelines.count(
        write(folder / "text", text), folder / "counts", config=config, _task_size=20
    )
    check_counts(folder / "counts", config, text)


def test_shards_are_ordinary_sorted_parquet(train, monkeypatch):
    monkeypatch.setattr(table, "GROUP_PAIRS", 16)
    model = train(babble(0), order=3, _task_size=200)
    shards = manifest_of(model)["tables"][2]["shards"]
    files = [str(model / shard["file"]["path"]) for shard in shards]
    lines = duckdb.execute("select word1, word2, target from read_parquet(?)", [files]).fetchall()
    assert len(files) > 1
    assert lines == sorted(set(lines))
    metadata = pq.read_metadata(files[0])
    assert metadata.num_row_groups > 1
    assert metadata.row_group(1).column(0).statistics.min == shards[0]["group_starts"][1][0]
    for path in model.rglob("*.parquet"):  # Spark and older DuckDBs cannot read split integers.
        group = pq.read_metadata(path).row_group(0).to_dict()
        assert not any("BYTE_STREAM_SPLIT" in column["encodings"] for column in group["columns"])
    query = "select sum(value), min(row_sum) from read_parquet(?) group by word1, word2"
    sums, stored_sums = zip(*duckdb.execute(query, [files]).fetchall(), strict=True)
    assert sums == pytest.approx(stored_sums, rel=1e-6)


def test_counts_are_in_the_order_of_their_files_names(tmp_path):
    snm_pipelines.count(write(tmp_path / "text", babble(0)), tmp_path / "counts", _task_size=50)
    for folder in (tmp_path / "counts" / "tables").iterdir():
        tables = map(pq.read_table, sorted(folder.iterdir()))
        lines = [tuple(line.values()) for part in tables for line in part.to_pylist()]
        assert lines == sorted(lines)


@pytest.mark.parametrize("count", [7, 1 << 40])
def test_a_temporary_shard_keeps_any_count(tmp_path, count):
    rows = Rows.of(np.array([[3, 4], [3, 5]], np.uint32), {"count": np.array([1, count])})
    folder = Folder(str(tmp_path), is_temporary=True)
    stored = table.Table(NGram(1), ["count"], table.write_shard(folder, NGram(1), 0, rows))
    assert stored.read(KeyRange(), ["count"])["count"].tolist() == [1, count]


def test_each_corpus_is_also_counted_alone(tmp_path):
    texts, config = [babble(0), babble(1, words=15)], load_config(order=3)
    corpora = {
        str(number): write(tmp_path / str(number), text) for number, text in enumerate(texts)
    }
    model = tmp_path / "counts"
    snm_pipelines.count([], model, corpora=corpora, heldout=corpora["0"], order=3, _task_size=100)
    for number, text in enumerate(texts):
        counts, prefix = reference.count(config, text, words_of(model)), f"corpus{number}-"
        for column, rows in {
            "count": counts,
            "continuation": reference.continuation(counts, 3),
        }.items():
            found = {f: row for f, row in counted(model, column).items() if f[0].startswith(prefix)}
            assert found == {(prefix + kind, words): row for (kind, words), row in rows.items()}
