import math

import numpy as np
import pytest

from snm.adjust.fields import Coder
from snm.adjust.recall import Recall
from snm.adjust.word_fields import WordFields
from snm.storage import LocalStorage
from snm.tables.branch import cut_branches
from snm.tables.manifest import open_manifest
from snm.tables.table import COUNT_COLUMNS
from snm.text.blocks import Tokens, find_events
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm.words.statistics import NEIGHBOURS, Neighbours, WordStatistics
from tests import reference
from tests.support import babble, mixed_config, words_of


def test_the_fields_of_trigrams(train):
    text, config = babble(0), mixed_config(order=4, skip=[], sentence_skip=[])
    model = train(text, config=config, estimator="kneser-ney")
    words, (branch,) = words_of(model), cut_branches(open_manifest(model).tables, 1 << 20)
    counts = reference.count(config, text, words)
    ks, p = reference.continuation(counts, 4), reference.kneser_ney(counts, 4, words)
    discounts = reference.discounts(row for (kind, _), row in ks.items() if kind == "3-gram")
    coder = Coder(WordFields.of(WordStatistics.neutral(np.zeros(len(words)))))
    walk = branch.walk(LocalStorage(), COUNT_COLUMNS)
    level, coded = [(level, coder.code(level)) for level in walk][2]
    for row, first in enumerate(coded.starts[:-1]):
        context = tuple(words[i] for i in level.rows.keys[first, :2])
        own, k = counts["3-gram", context], ks["3-gram", context]
        lower = {word: p(context[:1], word) for word in own}
        taken = sum(discounts[min(c, 3)] for c in k.values())
        of_row = {
            0: 4 * math.log2(own.total()),
            2: 4 * math.log2(len(own)),
            4: 16 * math.log2(k.total() / len(own)),
            5: 32 * sum(c == 1 for c in k.values()) / len(own),
            8: 8 * math.log2(k.total() / taken - 1),
            11: 4 * math.log2(counts["2-gram", context[:1]].total()),
            12: 4 * math.log2(sum(lower.values())),
            14: 4
            * sum(c * math.log2(c / own.total() / lower[w]) for w, c in own.items())
            / own.total(),
            15: 4 * math.log2(counts["1-gram", ()][context[0]]),
            21: 32 * (context[1] == "<s>"),
        }
        assert coded.rows[row, list(of_row)] == pytest.approx(list(of_row.values()), abs=0.7)
        for pair in range(first, coded.starts[row + 1]):
            word = words[level.rows.targets[pair]]
            assert coded.masses[pair] == pytest.approx(
                (k[word] - discounts[min(k[word], 3)]) / taken
            )
            of_pair = {
                0: 4 * math.log2(own[word]),
                1: 4 * math.log2(k[word]),
                3: 4 * math.log2(counts["2-gram", context[:1]][word] / own[word]),
                5: 4 * math.log2(ks["2-gram", context[:1]][word]),
                6: 4 * math.log2(lower[word]),
                7: 4 * math.log2(counts["1-gram", ()][word]),
                9: 32 * (word == "</s>"),
            }
            assert coded.pairs[pair, list(of_pair)] == pytest.approx(
                list(of_pair.values()), abs=0.7
            )


def recalled(name, window):
    a, b, c, x, z = range(3, 8)
    ids = [BEGIN, z, END, DOCUMENT_END, BEGIN, a, b, c, END, BEGIN, b, a, b, c]
    near = Neighbours(np.zeros((8, NEIGHBOURS), np.uint32), np.zeros((8, NEIGHBOURS), np.float32))
    near.words[a, :2], near.similarities[a, :2] = (x, c), (0.5, 0.25)
    events = find_events(Tokens(np.array(ids, np.uint32)), len(ids) - 1)
    words = WordFields.of(WordStatistics.neutral(np.ones(8)))
    ((_, rows),) = Recall(name, window, near).rows(events, words)
    return rows


def test_the_cache_has_each_word_of_the_document_once():
    rows = recalled("cache", 100)
    assert (rows.targets.tolist(), rows.hits.tolist()) == ([5, 4, 3], [0])
    times, distance, _, _, match = rows.coded.pairs[:, :5].T
    assert 2 ** (times / 8) == pytest.approx([1, 3, 2], rel=0.05)
    assert (2 ** (distance / 8)).tolist() == [4, 1, 2]
    assert (match / 32).tolist() == [2, 0, 1]
    assert recalled("cache", 1).coded.pairs[:, 0].tolist() == [0, 8, 0]


def test_the_semantic_row_has_the_neighbours():
    rows = recalled("semantic", 100)
    assert (rows.targets.tolist(), rows.hits.tolist()) == ([6, 5], [1])
    assert rows.coded.masses[0] == pytest.approx(2 * rows.coded.masses[1])
