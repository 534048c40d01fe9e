"""Build one event's row from the recent words of its document, inside a kernel.

In the cache, each recent word predicts itself. In the semantic row it predicts its neighbours in
meaning. Either row has one pair for each word that it predicts, and is held by columns so that its
loops vectorise.

The row's *head* comes from earlier sentences, and serves all the events of a sentence: only its
masses and its FAST fields change. A pair that the event touches otherwise is copied to the *tail*,
and has no mass in the head.
"""

from typing import Any, NamedTuple

import numpy as np

from snm import limits
from snm.kernels.compiled import Array, inline
from snm.kernels.lanes import LANES
from snm.network.adjustment import PAIR_FIELDS, ROW_FIELDS, YES, field, logged
from snm.network.word_fields import (
    BURST,
    COARSE,
    COUNT,
    COUNT_STEPS,
    FINE,
    LIFT_STEPS,
    UNSEEN,
    WordFields,
)
from snm.text.ids import BEGIN, DOCUMENT_END, END, UNKNOWN
from snm.words import class_counts
from snm.words.class_counts import given_one, given_two
from snm.words.statistics import NEIGHBOURS, Neighbours

_START = np.float32(0.001)
"""Before fitting, a word adds this over one plus its distance in tens of words."""
_HALF_SENTENCE = 10
"""Words of earlier sentences are weighed as seen from this far into the sentence."""
_LONGEST_MATCH = 3
_LONG = 128
"""From this far into a sentence, all of it counts as earlier text."""
_FAR = limits.REACH - _LONG
_STEPS, _FINE_STEPS, _DEEPEST = 8, 16, 100
"""These are a logarithmic field's steps to a doubling, and the cap on the depth in a sentence."""
_HALF_WEIGHT, _MATCH_GAIN = np.float32(10), np.float32(4)
"""A word counts half at this distance, and each matching word of context adds this gain."""
_LEAST_LIFT, _MOST_LIFT = np.float32(0.02), np.float32(20)

# These fields and constants are part of the stored format, since fitted weights depend on them.
_ROW_WORDS, _ROW_DISTINCT, _NEAR_COUNT, _NEAR_BURST, _NEAR_IS_BEGIN = range(5)
_NEAR_IS_UNKNOWN, _ROW_MATCHES, _ROW_LONGEST, _ROW_DEPTH = range(5, 9)
# The columns of a row are the network's fields, the masses, and then tallies.
_TIMES, _DISTANCE, _STRENGTH, _CLOSEST, _MATCH, _MATCHES, _ALIKE, _COUNT = range(8)
_BURST, _IS_UNKNOWN, _COARSE_LIFT, _FINE_LIFT, _NEAR_LIFT, _IS_HERE, _IS_NEAR, _PRIOR = range(8, 16)
FAST = _DISTANCE, _COARSE_LIFT, _FINE_LIFT, _NEAR_LIFT
SLOW = tuple(column for column in range(PAIR_FIELDS) if column not in FAST)
MASS, _TALLIES = PAIR_FIELDS, PAIR_FIELDS + 1
_TALLIED = _ALIKE + 1
"""The first fields have a tally each. That of the distance is from the sentence's start."""
_TOKENS, _INSIDE, _WORDS, _DISTINCT, _HEAD, SETTLED, PAIRS = range(7)
"""These index `sizes`. The settled pairs have the SLOW fields that they had at the last event."""
COPIED = 3
"""This is the last line of `words`."""


class RecentWords(NamedTuple):
    """These are the scratch buffers of one thread."""

    window: int
    is_cache: bool
    columns: Array
    row: Array
    """These are the row's own fields."""
    words: Array
    """Its lines hold each pair's word, its two classes, and the pair + 1 that it copies, or 0."""
    place: Array
    """It maps each word id to its pair + 1, or to 0."""
    earlier: Array
    """It holds the tallied tokens, each with a link to the next that follows the same class."""
    last_after: Array
    """It maps each class to the start of the chain of tallied tokens that follow it."""
    sizes: Array
    by_class: Array

    @classmethod
    def empty(cls, window: int, is_cache: bool, vocabulary_size: int) -> "RecentWords":
        most = min((window + _LONG) * (1 if is_cache else NEIGHBOURS), vocabulary_size)
        room = 2 * (most // LANES + 1) * LANES if window else 0
        return cls(
            window,
            is_cache,
            np.zeros((_TALLIES + _TALLIED, room), np.float32),
            np.zeros((1, ROW_FIELDS), np.int8),
            np.zeros((4, room), np.uint32),
            np.zeros(vocabulary_size, np.int32),
            np.zeros((2, _FAR), np.uint32),
            np.zeros(class_counts.FINE, np.uint32),
            np.zeros(PAIRS + 1, np.int64),
            np.zeros((3, class_counts.FINE), np.float32),
        )


@inline
def recall(
    recent: RecentWords, fields: WordFields, neighbours: Neighbours, ids: Array, at: int, depth: int
) -> None:
    words, sizes = fields.words, recent.sizes
    anchor = at - depth + (ids[at - depth] == DOCUMENT_END) if depth < _LONG else at
    first, inside = max(anchor - _FAR, 0), depth * (depth >= _LONG)
    for pair in range(sizes[_HEAD], sizes[PAIRS]):  # This undoes the last event's tail.
        recent.place[recent.words[0, pair]] = recent.words[COPIED, pair]
    sizes[SETTLED] = sizes[PAIRS] = sizes[_HEAD]
    if inside != sizes[_INSIDE] or not _is_tallied(recent, ids[first:anchor]):
        _tally_earlier(recent, fields, neighbours, ids[first:anchor])
        sizes[_INSIDE], sizes[SETTLED] = inside, 0
    here = max(at - anchor - (ids[anchor] == BEGIN), 0)
    for distance in range(1, here + 1):
        _add(recent, fields, neighbours, ids[at - distance], distance - here, distance)
    near = int(np.int64(ids[at - 1] if depth else END))
    matches = longest = 0
    if recent.is_cache and at and ids[at - 1] != DOCUMENT_END:  # A passage may start anywhere.
        back, place = at - 1, recent.last_after[words[ids[at - 1], FINE]]
        while back > anchor or place:
            if back <= anchor:
                back, place = first + int(np.int64(place)), recent.earlier[1, place]
            if words[ids[back - 1], FINE] == words[ids[at - 1], FINE] and recent.place[ids[back]]:
                match = _compare_contexts(recent, fields, ids, at, back, back - first)
                matches, longest = matches + (match > 0), max(longest, match)
            back -= 1
    if recent.place[near]:
        recent.columns[_IS_NEAR, _own_pair(recent, fields, near)] = YES
    _put_slow_fields(recent.columns, sizes[SETTLED], sizes[PAIRS], depth - here)
    second = words[ids[at - 2] if depth > 1 else END, COARSE]
    _put_fast_fields(recent, fields, near, second, here)
    size, row = sizes[_DISTINCT], recent.row[0]
    for pair in range(sizes[_HEAD], sizes[PAIRS]):
        size += not recent.words[COPIED, pair]
    row[_ROW_WORDS] = logged(1 + here + sizes[_WORDS], _STEPS)
    row[_ROW_DISTINCT] = logged(1 + size, _STEPS)
    row[_NEAR_COUNT], row[_NEAR_BURST] = words[near, COUNT], words[near, BURST]
    row[_NEAR_IS_BEGIN], row[_NEAR_IS_UNKNOWN] = YES * (near == BEGIN), YES * (near == UNKNOWN)
    row[_ROW_MATCHES], row[_ROW_LONGEST] = logged(1 + matches, _FINE_STEPS), field(YES * longest)
    row[_ROW_DEPTH] = logged(1 + min(depth, _DEEPEST), _STEPS)


@inline
def _is_tallied(recent: RecentWords, ids: Array) -> bool:
    differs, tallied = np.uint32(len(ids) != recent.sizes[_TOKENS]), recent.earlier[0]
    for i in range(len(ids)):
        differs = np.uint32(differs | ids[i] ^ tallied[i])
    return not differs


@inline
def _tally_earlier(
    recent: RecentWords, fields: WordFields, neighbours: Neighbours, ids: Array
) -> None:
    """Make the head, which ends at a whole number of lanes."""
    sizes = recent.sizes
    for pair in range(sizes[_DISTINCT]):
        recent.place[recent.words[0, pair]] = 0
    for i in range(len(ids)):
        recent.earlier[0, i] = ids[i]
    for i in range(len(recent.last_after)):
        recent.last_after[i] = 0
    sizes[_HEAD] = sizes[PAIRS] = distance = 0
    for back in range(len(ids) - 1, -1, -1):
        word = ids[np.uint64(back)]
        if word == DOCUMENT_END or distance == recent.window:
            break
        if not BEGIN <= word <= END:
            distance += 1
            _add(recent, fields, neighbours, word, distance, distance + _HALF_SENTENCE)
            if back and ids[back - 1] != DOCUMENT_END:
                after = np.uint16(fields.words[ids[back - 1], FINE])
                recent.earlier[1, back], recent.last_after[after] = recent.last_after[after], back
    sizes[_TOKENS], sizes[_WORDS], sizes[_DISTINCT] = len(ids), distance, sizes[PAIRS]
    sizes[_HEAD] = sizes[PAIRS] = (sizes[_DISTINCT] + LANES - 1) // LANES * LANES
    for pair in range(sizes[_DISTINCT], sizes[_HEAD]):  # They pass for copies, with no mass.
        recent.columns[_TALLIES + _STRENGTH, pair], recent.words[COPIED, pair] = 0, 1


@inline
def _own_pair(recent: RecentWords, fields: WordFields, word: Any) -> Any:
    """Returns the word's pair beyond the head, and makes it if need be."""
    columns, words, word = recent.columns, fields.words, np.uint64(word)
    copied = np.int64(recent.place[word])
    if copied > recent.sizes[_HEAD]:
        return np.uint64(copied - 1)
    pair, source = np.uint64(recent.sizes[PAIRS]), np.uint64(copied - 1)
    recent.sizes[PAIRS] += 1
    recent.place[word], recent.words[0, pair] = recent.sizes[PAIRS], word
    recent.words[1, pair], recent.words[2, pair] = words[word, COARSE], words[word, FINE]
    recent.words[COPIED, pair] = copied
    columns[_COUNT, pair], columns[_BURST, pair] = words[word, COUNT], words[word, BURST]
    columns[_IS_UNKNOWN, pair], columns[_IS_NEAR, pair] = YES * (word == UNKNOWN), 0
    columns[_PRIOR, pair] = logged(fields.fine.prior[np.uint16(words[word, FINE])], COUNT_STEPS)
    for column in range(_TALLIES, _TALLIES + _TALLIED):
        nothing = np.float32(limits.REACH * (column == _TALLIES + _DISTANCE))
        columns[column, pair] = columns[column, source] if copied else nothing
    return pair


@inline
def _add(
    recent: RecentWords,
    fields: WordFields,
    neighbours: Neighbours,
    source: Any,
    distance: int,
    seen_from: int,
) -> None:
    """Tally what one word predicts."""
    weight = _HALF_WEIGHT / (_HALF_WEIGHT + np.float32(seen_from))
    for i in range(1 if recent.is_cache else NEIGHBOURS * (source < len(neighbours.words))):
        word, similarity = source, np.float32(1)
        if not recent.is_cache:
            word, similarity = neighbours.words[source, i], neighbours.similarities[source, i]
        if similarity > 0 and fields.words[word, COUNT] != UNSEEN:
            tallies = recent.columns[_TALLIES:, _own_pair(recent, fields, word)]
            tallies[_TIMES] += np.float32(1)
            tallies[_DISTANCE] = min(tallies[_DISTANCE], np.float32(distance))
            tallies[_STRENGTH] += similarity * weight
            tallies[_CLOSEST] = max(tallies[_CLOSEST], similarity)


@inline
def _compare_contexts(
    recent: RecentWords, fields: WordFields, ids: Array, at: int, back: int, room: int
) -> int:
    """Tally and return how many words before an earlier occurrence match those before the event."""
    match, tallies = 0, recent.columns[_TALLIES:, _own_pair(recent, fields, ids[back])]
    while match < min(_LONGEST_MATCH, room) and ids[back - 1 - match] == ids[at - 1 - match]:
        match += 1
        if ids[back - match] == BEGIN:
            break
    tallies[_MATCH] = max(tallies[_MATCH], np.float32(match))
    tallies[_MATCHES if match else _ALIKE] += np.float32(1)
    return match


@inline
def _put_slow_fields(columns: Array, start: int, stop: int, inside: int) -> None:
    """Compute the SLOW fields from tallies. Distances below `inside` are within the sentence."""
    for column, added, steps in _LOGGED:
        values, tallies = columns[column][start:stop], columns[_TALLIES + column][start:stop]
        for pair in range(len(values)):
            values[pair] = logged(tallies[pair] + np.float32(added), steps)
    for column in (_CLOSEST, _MATCH):
        values, tallies = columns[column][start:stop], columns[_TALLIES + column][start:stop]
        for pair in range(len(values)):
            values[pair] = field(np.float32(YES) * tallies[pair])
    values, tallies = columns[_IS_HERE][start:stop], columns[_TALLIES + _DISTANCE][start:stop]
    for pair in range(len(values)):
        values[pair] = np.float32(YES) if tallies[pair] < np.float32(inside) else np.float32(0)


_LOGGED = (
    (_TIMES, 0, _STEPS),
    (_STRENGTH, 0, _STEPS),
    (_MATCHES, 1, _FINE_STEPS),
    (_ALIKE, 1, _FINE_STEPS),
)
"""Each item has a column, what is added before its logarithm, and its steps to a doubling."""


@inline
def _put_fast_fields(
    recent: RecentWords, fields: WordFields, near: int, second: Any, here: int
) -> None:
    """Compute the FAST fields and the masses, which change at every event."""
    columns, by_class, nothing = recent.columns, recent.by_class, np.float32(0)
    (words, coarse, fine), size = fields, recent.sizes[PAIRS]
    near_coarse, near_fine = np.uint16(words[near, COARSE]), np.uint16(words[near, FINE])
    second = np.uint16(second)
    for to in range(class_counts.COARSE):
        lift = given_two(coarse, near_coarse, second, to, nothing) / coarse.prior[to]
        by_class[0, to] = logged(lift, LIFT_STEPS)
    for to in range(class_counts.FINE):
        by_class[1, to] = given_two(fine, near_fine, second, to, nothing) / fine.prior[to]
        lift = given_one(fine, 1, near_fine, to, nothing) / fine.prior[to]
        by_class[2, to] = logged(lift, LIFT_STEPS)
    for pair in range(size):
        columns[_COARSE_LIFT, pair] = by_class[0, recent.words[1, pair]]
        columns[_FINE_LIFT, pair] = by_class[1, recent.words[2, pair]]
        columns[_NEAR_LIFT, pair] = by_class[2, recent.words[2, pair]]
    masses, lifts = columns[MASS], columns[_FINE_LIFT]
    strengths, matches = columns[_TALLIES + _STRENGTH], columns[_TALLIES + _MATCH]
    for pair in range(size):
        lift = min(lifts[pair] + _LEAST_LIFT, _MOST_LIFT)
        masses[pair] = (
            _START * strengths[pair] * lift * (np.float32(1) + _MATCH_GAIN * matches[pair])
        )
    for pair in range(size):
        lifts[pair] = logged(lifts[pair], LIFT_STEPS)
    for pair in range(recent.sizes[_HEAD], size):
        if recent.words[COPIED, pair]:
            masses[recent.words[COPIED, pair] - 1] = 0
    values, tallies = columns[_DISTANCE], columns[_TALLIES + _DISTANCE]
    for pair in range(size):
        values[pair] = logged(tallies[pair] + np.float32(here), _STEPS)
