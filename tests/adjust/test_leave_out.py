"""Leaving passages out of the counts gives what counting the rest of the text gives."""

from collections import Counter, defaultdict

import pytest

import snm_pipelines
from snm.adjust.default_held_out import gather
from snm.adjust.default_held_out.passages import Passages
from snm.tables.manifest import open_manifest
from tests import reference
from tests.support import babble, mixed_config, words_of

TEXT = babble(0, 1700, words=40)


@pytest.fixture
def walked(monkeypatch):
    """{(type, ids): {target: {column: value}}} of the rows that the fit is shown."""
    rows, walk = defaultdict(dict), gather.walk_without

    def spy(*arguments):
        for level, *rest in walk(*arguments):
            for pair, (*feature, target) in enumerate(level.rows.keys.tolist()):
                values = {name: int(column[pair]) for name, column in level.rows.columns.items()}
                rows[level.table.type.name, tuple(feature)][target] = values
            yield level, *rest

    monkeypatch.setattr(gather, "walk_without", spy)
    return rows


def counts_without_passages(model, config):
    file, words = open_manifest(model).survey.passages, words_of(model)
    left_out = set(Passages.load(file).place.tolist())
    counts = defaultdict(Counter)
    for place, (earlier, context, target) in enumerate(reference.events(TEXT, words)):
        for feature in () if place in left_out else reference.features(config, earlier, context):
            counts[feature][target] += 1
    return counts


def by_words(walked, words, column):
    return {
        (kind, tuple(words[i] for i in ids)): {
            words[target]: values[column] for target, values in row.items() if values["count"]
        }
        for (kind, ids), row in walked.items()
        if column in next(iter(row.values()))
    }


def test_counts_and_continuation_counts(train, walked):
    config = mixed_config(order=4, sentence_skip=[], estimator="held-out")
    model = train(TEXT, config=config, _task_size=3000)
    counts, words = counts_without_passages(model, config), words_of(model)
    assert len(walked) > 2000
    for feature, row in by_words(walked, words, "count").items():
        assert row == counts[feature]
    continuation = reference.continuation(counts, 4)
    for feature, row in by_words(walked, words, "continuation").items():
        assert row == continuation[feature]


def test_the_least_count_of_skip_grams_applies_to_what_is_left(train, walked, snm_command):
    config = mixed_config(sentence_skip=[], skip_min_count=3)
    model = train(TEXT, config=config)
    counts, words = counts_without_passages(model, config), words_of(model)
    rows, lost = by_words(walked, words, "count"), by_words(walked, words, "dropped_count")
    assert len(lost) > 500
    for feature, row in lost.items():
        assert rows[feature] == {word: n for word, n in counts[feature].items() if n >= 3}
        assert set(row.values()) == {counts[feature].total() - sum(rows[feature].values())}
    assert snm_command("prune", model, "--size", 2000, "-o", "cut").status == 0
    assert snm_command("verify", model).status == snm_command("verify", "cut").status == 0


def test_cutoffs_apply_to_what_is_left(train, walked, tmp_path):
    config = mixed_config(skip=[], sentence_skip=[], estimator="held-out")
    model = train(TEXT, config=config)
    walked.clear()
    snm_pipelines.prune(model, tmp_path / "cut", cutoffs="0,1,2", _task_size=500)
    counts, words = counts_without_passages(model, config), words_of(model)
    lost = by_words(walked, words, "dropped_count")
    for (kind, context), row in by_words(walked, words, "count").items():
        whole = counts[kind, context]
        assert row == {word: count for word, count in whole.items() if count > len(context)}
        assert set(lost[kind, context].values()) == {whole.total() - sum(row.values())}
    for (_, context), row in by_words(walked, words, "continuation").items():
        above = [r for (_, c), r in counts.items() if c and c[:-1] == context]
        for word, found in row.items():
            taken = sum(r[word] - 1 for r in above if r[word] > len(context) + 1)
            assert found == counts[f"{len(context) + 1}-gram", context][word] - taken
