import math
import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from snm.adjust.default_held_out.count_fields import Coder
from snm.network.recall import Recall
from snm.network.word_fields import WordFields
from snm.tables.branch import cut_branches
from snm.tables.manifest import open_manifest
from snm.tables.table import COUNT_COLUMNS
from snm.text.blocks import Tokens, find_events
from snm.text.ids import BEGIN, DOCUMENT_END, END
from snm.words.class_counts import count_classes, empty_cells
from snm.words.statistics import NEIGHBOURS, Neighbours, WordStatistics
from tests import reference
from tests.support import babble, mixed_config, words_of

TEXT = babble(0, 200).replace("w7", "<unk>") + "w1 once w2\n"
CONFIG = mixed_config(
    order=4,
    skip=[
        {"remote": 1, "skip": 2, "adjacent": [0, 2]},
        {"remote": 1, "skip": [3, 4], "adjacent": 1, "tied": True},
    ],
    sentence_skip=[],
    skip_min_count=2,
)
TYPES = {
    # Each has so many adjacent words, its farthest word at this distance, and this share at first.
    "1-gram": (0, None, 1),
    "2-gram": (1, 1, 1),
    "3-gram": (2, 2, 1),
    "4-gram": (3, 3, 1),
    "skip-r1-s2-a0": (0, 3, 0.1),
    "skip-r1-s2-a1": (1, 4, 0.1),
    "skip-r1-s2-a2": (2, 5, 0.1),
    "skip-r1-sx-a1": (1, None, 0.1 / 2),
}
EMPTY = "1-gram", ()
YES = 32


def log(value, steps_to_an_octave):
    return steps_to_an_octave * math.log2(value)


class Classes:
    """Words are dealt at random into a few of the `size` classes, and those are counted."""

    def __init__(self, words, size, used, coarse=None):
        rng = random.Random(size)
        classes = rng.sample(range(size), used)
        self.of = {word: rng.choice(classes) for word in words}
        self.size, self.coarse, self.after = size, coarse or self, defaultdict(Counter)
        for _, context, target in reference.events(TEXT, words):
            back = context[::-1]
            for distance, word in enumerate(back, 1):
                self.after[distance, self.of[word]][self.of[target]] += 1
            if len(back) > 1:
                self.after[self.nearest_two(back)][self.of[target]] += 1
        self.targets = Counter(self.of[target] for *_, target in reference.events(TEXT, words))

    def nearest_two(self, back):
        return "two", self.of[back[0]], self.coarse.of[back[1]]

    def lift(self, conditions, target, own):
        """Each condition is smoothed by the one before, and leaves out the pair's `own` count."""
        p = prior = (self.targets[self.of[target]] + 1) / (self.targets.total() + self.size)
        for row in (self.after[condition] for condition in conditions):
            p = (row[self.of[target]] - own + 50 * p) / (row.total() - own + 50)
        return log(p / prior, 8)

    def near_lift(self, adjacent, target, own):
        conditions = [(1, self.of[adjacent[0]])] if adjacent else []
        if len(adjacent) > 1:
            conditions.append(self.nearest_two(adjacent))
        return self.lift(conditions, target, own)


class SlowFields:
    """The fields by name, in the network's order, before they are rounded.

    A feature is its type and its words, nearest first. Its parent is its longest shorter n-gram.
    """

    def __init__(self, words):
        self.counts = reference.count(CONFIG, TEXT, words)
        self.continuations = reference.continuation(self.counts, CONFIG.order)
        self.kneser_ney = reference.kneser_ney(self.counts, CONFIG.order, words)
        self.burstiness = {word: (number - 4) / 8 for number, word in enumerate(words)}
        self.coarse = Classes(words, 64, 4)
        self.fine = Classes(words, 256, 8, self.coarse)
        # The discounts are estimated before rare pairs are dropped.
        rows = (self.counts | self.continuations).items()
        self.discounts = {
            kind: reference.discounts(row for feature, row in rows if feature[0] == kind)
            for kind in TYPES
        }

    def kept(self, feature):
        least = CONFIG.skip_min_count if feature[0].startswith("skip") else 1
        return Counter({word: n for word, n in self.counts[feature].items() if n >= least})

    def k(self, feature):
        """These are the counts that Kneser-Ney discounts."""
        return self.continuations.get(feature) or self.kept(feature)

    def dropped(self, feature):
        return self.counts[feature].total() - self.kept(feature).total()

    def adjacent(self, feature):
        return feature[1][: TYPES[feature[0]][0]]

    def parent(self, feature):
        words = feature[1][:-1]
        return f"{len(words) + 1}-gram", words

    def lower(self, feature, target):
        return self.kneser_ney(self.parent(feature)[1][::-1], target)

    def masses(self, feature):
        k, share = self.k(feature), TYPES[feature[0]][2]
        if feature == EMPTY:
            return {word: self.kneser_ney((), word) for word in k}
        taken = {word: self.discounts[feature[0]][min(n, 3)] for word, n in k.items()}
        backoff = sum(taken.values()) + self.dropped(feature)
        return {word: share * (k[word] - taken[word]) / backoff for word in k}

    def mass(self, feature):
        return sum(self.masses(feature).values())

    def chain(self, feature):
        if feature == EMPTY:
            return 0
        return log(1 + self.mass(feature), 8) + self.chain(self.parent(feature))

    def lift(self, classes, feature, target):
        return classes.near_lift(self.adjacent(feature), target, self.counts[feature][target])

    def word_fields(self, role, word):
        """A sentence's beginning is as common as its end. A word that is not there has zeros."""
        count = self.counts[EMPTY]["</s>" if word == "<s>" else word]
        return {
            f"{role}'s count": log(count, 4) if word else 0,
            f"{role}'s burstiness": 16 * self.burstiness[word] if word else 0,
        }

    def of_row(self, feature):
        own, k, parent = self.kept(feature), self.k(feature), self.parent(feature)
        total, adjacent = self.counts[feature].total(), self.adjacent(feature)
        near, far = adjacent[0] if adjacent else None, feature[1][-1]
        covered = sum(self.lower(feature, word) for word in own)

        def mean(of_word):
            return sum(n * of_word(word) for word, n in own.items()) / own.total()

        return {
            "total": log(total, 4),
            "total is 1": YES * (total == 1),
            "distinct targets": log(len(own), 4),
            "mean count": log(own.total() / len(own), 16),
            "mean continuation count": log(k.total() / len(own), 16),
            "share of singletons": YES * list(k.values()).count(1) / len(own),
            "share of doubletons": YES * list(k.values()).count(2) / len(own),
            "share dropped": YES * self.dropped(feature) / total,
            "mass": log(self.mass(feature), 8),
            "suffixes' masses": self.chain(parent),
            "parent's mass": log(self.mass(parent), 8),
            "parent's total": log(self.counts[parent].total(), 4),
            "parent's probability covered": log(covered, 4),
            "parent's probability not covered": log(1.001 - covered, 12),
            "divergence from parent": mean(
                lambda w: log(own[w] / total / self.lower(feature, w), 4)
            ),
            **self.word_fields("nearest word", near),
            "nearest word is unknown": YES * (near == "<unk>"),
            **self.word_fields("farthest word", far),
            "farthest word is unknown": YES * (far == "<unk>"),
            "farthest word begins the sentence": YES * (far == "<s>"),
            "mean coarse lift": mean(lambda word: self.lift(self.coarse, feature, word)),
            "mean fine lift": mean(lambda word: self.lift(self.fine, feature, word)),
        }

    def of_pair(self, feature, target):
        parent, distance = self.parent(feature), TYPES[feature[0]][1]
        count, k = self.counts[feature][target], self.k(feature)[target]
        coarse, fine = (self.lift(each, feature, target) for each in (self.coarse, self.fine))
        far = [(distance, self.fine.of[feature[1][-1]])] if distance and distance <= 4 else []
        return {
            "count": log(count, 4),
            "continuation count": log(k, 4),
            "continuation count is 1": YES * (k == 1),
            "parent's count over own": log(self.counts[parent][target] / count, 4),
            "count is the parent's": YES * (self.counts[parent][target] == count),
            "parent's continuation count": log(self.k(parent)[target], 4),
            "parent's probability": log(self.lower(feature, target), 4),
            **self.word_fields("target", target),
            "target ends the sentence": YES * (target == "</s>"),
            "target is unknown": YES * (target == "<unk>"),
            "coarse lift": coarse,
            "fine lift": fine,
            "gain in coarse lift": coarse - self.lift(self.coarse, parent, target),
            "gain in fine lift": fine - self.lift(self.fine, parent, target),
            "farthest word's lift": self.fine.lift(far, target, count),
        }


def statistics_of(words, slow):
    """These have the reference's classes and burstiness, but snm counts the classes itself."""
    coarse, fine = (np.array([c.of[w] for w in words], np.uint8) for c in (slow.coarse, slow.fine))
    sentences = [sentence for document in reference.documents(TEXT) for sentence in document]
    ids = [words.index(word) for sentence in sentences for word in ("<s>", *sentence, "</s>")]
    cells = empty_cells(len(ids))
    count_classes(find_events(Tokens(np.array(ids, np.uint32)), 0), coarse, fine, cells)
    burstiness = np.array([slow.burstiness[word] for word in words], np.float32)
    return WordStatistics(np.zeros(len(words)), burstiness, coarse, fine, cells)


def test_all_fields_of_ngrams_and_skip_grams(train):
    model = train(TEXT, config=CONFIG, estimator="held-out")
    words, (branch,) = words_of(model), cut_branches(open_manifest(model).tables, 1 << 20)
    slow, seen, features = SlowFields(words), defaultdict(set), {EMPTY}
    coder = Coder(WordFields.of(statistics_of(words, slow)))

    def check(found, expected, *place):
        for value, (name, exact) in zip(found.tolist(), expected.items(), strict=True):
            # Logarithms are approximate, and a mean or a gain of lifts is rounded twice.
            error = 1.15 if name.startswith(("mean", "gain")) and "lift" in name else 0.7
            assert abs(value - exact) < error, (name, *place)
            seen[name].add(value)

    for level in branch.walk(COUNT_COLUMNS):
        coded = coder.code(level)
        if level.parent is None:
            continue
        for row, first in enumerate(coded.starts[:-1]):
            feature = level.table.type.name, tuple(words[i] for i in level.rows.keys[first, :-1])
            features.add(feature)
            pairs = {words[level.rows.targets[p]]: p for p in range(first, coded.starts[row + 1])}
            masses = {target: coded.masses[pair] for target, pair in pairs.items()}
            assert masses == pytest.approx(slow.masses(feature)), feature
            check(coded.rows[row], slow.of_row(feature), feature)
            for target, pair in pairs.items():
                check(coded.pairs[pair], slow.of_pair(feature, target), feature, target)
    assert features == set(filter(slow.kept, slow.counts))
    assert len(seen) == 40
    assert [name for name, values in seen.items() if len(values) == 1] == []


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
