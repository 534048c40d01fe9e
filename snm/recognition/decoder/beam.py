"""This compiled beam search takes the nodes of the acoustic graph in order.

For each node it extends the hypotheses of the nodes before, and keeps the best. A word that has
just ended counts with its unigram until then. The search stops to have the model asked about the
ended words that are left, and goes on with the answers.

A hypothesis is a link, which stands for its whole words, and a place in the word after them.
Those with the same words are summed over their alignments. Of those that the model finds alike,
the best goes on, and its link notes the others for the n-best list.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.hashing import conjoin, scramble
from snm.recognition.decoder.trie import BEFORE_SPACE, BEFORE_UNIT, NOWHERE, ROOT, TIED, Trie, child
from snm.text.ids import UNKNOWN

NONE, SPELT = -1, -2
"""In place of a word's number, these mean no word and a word known only by its letters."""
DONE, ASKS, IS_FULL = range(3)
UNKNOWN_RATE = math.log(0.005)
"""This is ln of the share of words in running text that must be spelt out."""
_PROBES = 8


def _record(**fields: str) -> np.dtype:
    named = [(name, kind) for kind, names in fields.items() for name in names.split()]
    return np.dtype(named, align=True)


HYPOTHESIS = _record(
    f8="score acoustic",
    u8="key prefix ended",  # These hash the recombination key, current word and ended word.
    f4="spelling guess",  # These are ln P of the letters so far and of the word that ended.
    i4="link node hinted context last letters name asked units",
)
LINK = _record(
    f8="total lm",  # These are the weighted score of all words so far and ln P of the last.
    f4="loss acoustic",  # These and `units` tell how the other link differs from the winner.
    i8="state",
    u8="likeness history",
    i4="parent other name letters phrase units",
)
LETTER = _record(i4="parent label")
SETTINGS = _record(
    f8="lm_weight word_penalty unknown_penalty unit_penalty width other_width",
    i8="is_ctc is_open bits names tied_root",
)
PROGRESS = _record(f8="best floor", i8="node count stamp links letters asked answered is_waiting")


class Graph(NamedTuple):
    """This holds the arcs by target, and each row's likelier labels with the best first."""

    firsts: Array
    sources: Array
    rows: Array
    scores: Array
    row_firsts: Array
    labels: Array
    label_scores: Array


class Words(NamedTuple):
    units: Array
    unit_firsts: Array
    sizes: Array
    """These three hold the labels' units, where each label starts, and how many are not spaces."""
    trie: Trie
    hints: Trie
    phrases: Array
    letters: Array
    unigrams: Array


class Place(NamedTuple):
    """This tells how far a hypothesis has come in the word after its complete ones."""

    node: Any
    hinted: Any
    """These two are its nodes in the lexicon's trie and in the hints' trie."""
    context: Any
    spelling: Any
    prefix: Any
    """These three are its last letters, its spelling's ln P, and a hash of all its letters."""


class Questions(NamedTuple):
    """This is a batch of queries to the model, with room for the answers."""

    states: Array
    words: Array
    log10: Array
    after: Array
    likeness: Array
    slots: Array


class Work(NamedTuple):
    settings: Array
    progress: Array
    beams: Array
    """This ring buffer holds the beams of the last few nodes."""
    sizes: Array
    found: Array
    """This holds the current node's hypotheses. The last slot is scratch space for a new one."""
    heap: Array
    heap_scores: Array
    slots: Array
    links: Array
    letters: Array


@kernel
def advance(graph: Graph, words: Words, work: Work, questions: Questions) -> int:
    return _advance(graph, words, work, questions)


@inline
def _advance(graph: Graph, words: Words, work: Work, questions: Questions) -> int:
    at, beam = work.progress[0], len(work.heap)
    while at.node < len(graph.firsts) - 1:
        if not at.is_waiting:
            if at.links + 8 * beam > len(work.links) or at.letters + beam > len(work.letters):
                return IS_FULL
            if at.asked + beam > len(questions.words):
                at.asked = at.answered = 0
            _expand(graph, words, work)
            _ask(words, work, questions)
            if at.asked > at.answered:
                at.is_waiting = True
                return ASKS
        at.is_waiting, at.answered = False, at.asked
        _settle(words, work, questions)
        at.node += 1
    return DONE


@inline
def _expand(graph: Graph, words: Words, work: Work) -> None:
    at, settings = work.progress[0], work.settings[0]
    at.count, at.best, at.floor = 0, -np.inf, -np.inf
    at.stamp += len(work.found)
    for arc in range(graph.firsts[at.node], graph.firsts[at.node + 1]):
        ring, row = graph.sources[arc] % len(work.sizes), graph.rows[arc]
        best = -np.inf
        for k in range(work.sizes[ring]):
            best = max(best, work.beams[ring, k].score)
        for i in range(graph.row_firsts[row], graph.row_firsts[row + 1]):
            label, score = graph.labels[i], graph.scores[arc] + graph.label_scores[i]
            most = score + max(settings.unit_penalty, 0.0) * words.sizes[label]
            most += max(settings.word_penalty, 0.0)
            for k in range(work.sizes[ring] if best + most > at.floor else 0):
                if work.beams[ring, k].score + most > at.floor:
                    _extend(words, work, work.beams[ring, k], label, score)


@inline
def _extend(words: Words, work: Work, old: Any, label: int, score: float) -> None:
    """Extend by a label: with each word that can end before one of its units, and with none."""
    settings, nodes, hints = work.settings[0], words.trie.nodes, words.hints.nodes
    first, end = words.unit_firsts[label], words.unit_firsts[label + 1]
    last = label if settings.is_ctc and first < end else NONE
    if label == old.last:
        end = first
    here = _place_of(old)
    for i in range(first, end + 1):
        unit = words.units[i] if i < end else NONE
        listed = nodes[here.node].entries if here.node > ROOT else 0
        listed += hints[here.hinted].entries if here.hinted > ROOT else 0
        can_be_spelt = unit == 0 and settings.is_open and here.node != ROOT and not listed
        for choice in range(1 if i == end or can_be_spelt else listed):
            name, guess, hope, place = NONE, 0.0, 0.0, here
            if i < end:
                name, guess, hope, place = _ending(
                    words, settings, here, unit, choice, can_be_spelt
                )
                if name == NONE:
                    continue
                for j in range(i, end):
                    place = _follow(words, settings, place, words.units[j])
            acoustic = old.acoustic + score
            total, units = old.score + score, old.units
            if first < end:
                units += words.sizes[label]
                total = acoustic + work.links[old.link].total + hope
                total += _ahead(words, settings, place) + settings.unit_penalty * units
            if total > work.progress[0].floor:
                new = work.found[-1]
                new.score, new.acoustic, new.link, new.last = total, acoustic, old.link, last
                new.node, new.hinted, new.context, new.spelling, new.prefix = place
                new.name, new.guess, new.letters, new.units = name, guess, old.letters, units
                new.asked = label if first < end else NONE
                new.ended = here.prefix if name == SPELT else np.uint64(name + 1)
                _offer(work)
        if i < end:
            here = _follow(words, settings, here, unit)
            if here.spelling == -np.inf and here.node == NOWHERE and here.hinted == NOWHERE:
                break


@inline
def _place(node: Any, hinted: Any, context: Any, spelling: Any, prefix: Any) -> Place:
    """Return a place whose fields have fixed types, whatever they were stored as."""
    whole = np.int64(node), np.int64(hinted), np.int64(context)
    return Place(*whole, np.float64(spelling), np.uint64(prefix))


@inline
def _place_of(old: Any) -> Place:
    return _place(old.node, old.hinted, old.context, old.spelling, old.prefix)


@inline
def _ending(
    words: Words, settings: Any, here: Place, unit: int, choice: int, is_spelt: bool
) -> Any:
    """Return a word that ends here: its name, its guessed and weighted scores, and the next place.

    The name is NONE if that word cannot end before this unit, or is another choice's too.
    """
    after, hints = _place(ROOT, ROOT, 0, 0, 0), words.hints.nodes
    if is_spelt:
        guess = UNKNOWN_RATE + here.spelling + words.letters[here.context << settings.bits]
        hope = settings.lm_weight * guess + settings.unknown_penalty
        return SPELT, guess, hope + settings.word_penalty, after
    known = words.trie.nodes[here.node].entries if here.node > ROOT else 0
    if choice < known:
        entry = words.trie.entries[words.trie.nodes[here.node].entry + choice]
    else:
        entry = words.hints.entries[hints[here.hinted].entry + choice - known]
    is_repeat = choice >= known and entry.name < settings.names
    if is_repeat or not entry.ends & (BEFORE_UNIT if unit else BEFORE_SPACE):
        return NONE, 0.0, 0.0, after
    hope = guess = np.float64(entry.guess)
    if here.hinted > ROOT and hints[here.hinted].entries:
        hope = max(guess, hints[here.hinted].ahead)
    if entry.ends & TIED:
        after = _place(settings.tied_root, NOWHERE, 0, 0, 1 << 32)
    return np.int64(entry.name), guess, hope * settings.lm_weight + settings.word_penalty, after


@inline
def _follow(words: Words, settings: Any, place: Place, unit: int) -> Place:
    """Return the place one unit further on."""
    node, hinted, context, spelling, prefix = place
    if unit == 0 and node == ROOT:
        return place
    if unit and settings.is_open:
        context = context << settings.bits | unit
        spelling += words.letters[context]
        context &= (len(words.letters) >> settings.bits) - 1
    else:
        spelling = -np.inf
    node, hinted = child(words.trie.nodes, node, unit), child(words.hints.nodes, hinted, unit)
    prefix = (prefix + np.uint64(unit + 1)) * np.uint64(0x9E3779B97F4A7C15)
    return _place(node, hinted, context, spelling, prefix ^ (prefix >> np.uint64(29)))


@inline
def _ahead(words: Words, settings: Any, place: Place) -> float:
    """Return the look-ahead score: what the unfinished word is expected to add."""
    node, hinted, _, spelling, _ = place
    if node == ROOT:
        return 0.0
    best = -np.inf
    if node != NOWHERE:
        best = settings.lm_weight * words.trie.nodes[node].ahead
    if hinted != NOWHERE:
        best = max(best, settings.lm_weight * words.hints.nodes[hinted].ahead)
    if spelling > -np.inf:
        best = max(best, settings.lm_weight * (UNKNOWN_RATE + spelling) + settings.unknown_penalty)
    return best + settings.word_penalty


@inline
def _offer(work: Work) -> None:
    """Add the hypothesis being made, in place of the worst once the beam is full."""
    at, beam, heap, scores = work.progress[0], len(work.heap), work.heap, work.heap_scores
    new = work.found[-1]
    _set_key(work, new)
    if new.score > at.best:
        at.best, at.floor = new.score, max(at.floor, new.score - work.settings[0].width)
    if _merge(work, work.found, new, at.count if at.count < beam else heap[0]):
        return
    if at.count < beam:
        work.found[at.count] = new
        heap[at.count], scores[at.count] = at.count, new.score
        at.count += 1
        if at.count < beam:
            return
        for i in range(beam // 2, 0, -1):
            _sift(heap, scores, i - 1)
    else:
        work.found[heap[0]] = new
    while scores[0] != work.found[heap[0]].score:  # A merge may have raised its score.
        scores[0] = work.found[heap[0]].score
        _sift(heap, scores, 0)
    at.floor = max(at.floor, scores[0])


@inline
def _sift(heap: Array, scores: Array, i: int) -> None:
    item, score = heap[i], scores[i]
    while 2 * i + 1 < len(heap):
        lower = 2 * i + 1
        lower += lower + 1 < len(heap) and scores[lower + 1] < scores[lower]
        if scores[lower] >= score:
            break
        heap[i], scores[i], i = heap[lower], scores[lower], lower
    heap[i], scores[i] = item, score


@inline
def _set_key(work: Work, new: Any) -> None:
    rest = new.ended * np.uint64(0xC2B2AE3D27D4EB4F) + np.uint64(new.last + 1)
    new.key = scramble((work.links[new.link].likeness ^ new.prefix) + rest)


@inline
def _merge(work: Work, held: Array, new: Any, free: int) -> bool:
    """Recombine with a held hypothesis of the same key, or else reserve `free` and return False."""
    at, mask = work.progress[0], len(work.slots) - 1
    for probe in range(_PROBES):
        slot = (np.int64(new.key >> np.uint64(8)) + probe) & mask
        i = work.slots[slot] - at.stamp
        if i < 0:
            break
        if held[i].key != new.key:
            continue
        links, gap = work.links, new.score - held[i].score
        winner, loser = (new.link, held[i].link) if gap > 0 else (held[i].link, new.link)
        sign = -1 if gap > 0 else 1
        acoustic, units = (
            sign * (new.acoustic - held[i].acoustic),
            sign * (new.units - held[i].units),
        )
        if gap > 0:
            held[i] = new
        if links[winner].history == links[loser].history:
            gain = math.log1p(math.exp(-abs(gap))) if abs(gap) < 8 else 0.0
            held[i].score += gain
            held[i].acoustic += gain
        elif abs(gap) < work.settings[0].other_width and at.links + len(work.found) < len(links):
            noted = links[winner].other
            if noted == NONE or links[noted].history != links[loser].history:
                links[at.links] = links[winner]
                link, held[i].link = links[at.links], at.links
                link.parent, link.other, link.name = winner, loser, NONE
                link.loss, link.acoustic, link.units = abs(gap), acoustic, units
                at.links += 1
        return True
    work.slots[slot] = at.stamp + free
    return False


@inline
def _ask(words: Words, work: Work, questions: Questions) -> None:
    """Queue a query to the model for each word that ended, unless the batch already has it."""
    at = work.progress[0]
    for k in range(at.count):
        new = work.found[k]
        if new.score < at.best - work.settings[0].width:
            continue
        if new.asked != NONE and work.settings[0].is_open:  # `asked` still holds its label.
            letter, parent = work.letters[at.letters], new.letters
            letter.parent, letter.label, new.letters = parent, new.asked, at.letters
            at.letters += 1
        if new.name != NONE:
            state = work.links[new.link].state
            word = new.name if 0 <= new.name < len(words.unigrams) else UNKNOWN
            slot = np.int64(conjoin(state, word) >> np.uint64(8)) & (len(questions.slots) - 1)
            i = questions.slots[slot]
            if i >= at.asked or questions.states[i] != state or questions.words[i] != word:
                i = questions.slots[slot] = at.asked
                questions.states[i], questions.words[i] = state, word
                at.asked += 1
            new.asked = i


@inline
def _settle(words: Words, work: Work, questions: Questions) -> None:
    """Give the words that ended their links, and keep the node's beam."""
    at, settings = work.progress[0], work.settings[0]
    ring, size = at.node % len(work.sizes), 0
    held = work.beams[ring]
    at.stamp += len(work.found)
    for k in range(at.count):
        new = work.found[k]
        if new.score < at.best - settings.width:
            continue
        if new.name != NONE:
            parent, link, i = work.links[new.link], work.links[at.links], new.asked
            log = max(questions.log10[i], -99.0) * math.log(10)
            link.lm = log
            if questions.words[i] == UNKNOWN:  # The model says only how well the context suits.
                link.lm += new.guess - words.unigrams[UNKNOWN]
            gain, link.phrase = _hint(words.phrases, parent.phrase, new.name)
            link.total = parent.total + settings.lm_weight * (link.lm + gain)
            link.total += settings.word_penalty
            if new.name == SPELT:
                link.total += settings.unknown_penalty
            link.parent, link.other, link.name, link.letters = new.link, NONE, new.name, new.letters
            link.state, link.history = questions.after[i], conjoin(parent.history + 1, new.ended)
            link.likeness = conjoin(questions.likeness[i], link.phrase)
            new.score = new.acoustic + link.total + _ahead(words, settings, _place_of(new))
            new.score += settings.unit_penalty * new.units
            new.link, new.name, new.ended = at.links, NONE, 0
            at.links += 1
            _set_key(work, new)
        if not _merge(work, held, new, size):
            held[size] = new
            size += 1
    work.sizes[ring] = size


@inline
def _hint(phrases: Array, start: int, name: int) -> tuple[float, int]:
    """Return the word's gain from hints, and the number of the phrase prefix left open."""
    gain = 0.0
    while True:
        key, low, size = np.int64(start) << 32 | name, 0, len(phrases)
        while size > 1:
            half = size >> 1
            low += half * (phrases[low + half].key <= key)
            size -= half
        if size and phrases[low].key == key:
            return gain + phrases[low].gain, (low + 1) * phrases[low].goes_on
        if not start:
            return gain, 0
        gain, start = -phrases[start - 1].owed, 0
