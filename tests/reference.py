"""The oracle: the model as its definition reads, with strings and dictionaries."""

import math
import re
from collections import Counter, defaultdict

from snm.config import span


def documents(text):
    """Each document as a list of sentences, each a list of words."""
    result = [[]]
    for line in re.split("\r\n|\r|\n", text):
        words = line.replace("\0", " ").replace("\ufeff", " ").split()
        if not words:
            result.append([])
        sentence = []
        for word in [*words, "</s>"]:
            if word not in ("<s>", "</s>", "<S>", "</S>"):
                sentence.append("<unk>" if word == "<UNK>" else word)
            elif sentence:
                result[-1].append(sentence)
                sentence = []
    return [document for document in result if document]


def vocabulary(text, min_count=1):
    counts = Counter(w for document in documents(text) for sentence in document for w in sentence)
    words = [w for w in counts if counts[w] >= min_count and w != "<unk>"]
    return ["<unk>", "<s>", "</s>", *sorted(words, key=lambda w: (-counts[w], w.encode()))]


def events(text, words):
    """Each (earlier sentences, context, target)."""
    known = set(words)
    for document in documents(text):
        document = [[w if w in known else "<unk>" for w in sentence] for sentence in document]
        for number, sentence in enumerate(document):
            tokens = ["<s>", *sentence, "</s>"]
            for i in range(1, len(tokens)):
                yield document[:number], tokens[:i], tokens[i]


def features(config, earlier, context):
    """The active (type, words), with words nearest to the target first."""
    back = tuple(reversed(context))
    active = {(f"{a + 1}-gram", back[:a]) for a in range(min(config.order, len(back) + 1))}
    for extractor in (*config.skip, *config.sentence_skip):
        for r, a in extractor.sizes():
            for s in span(extractor.skip):
                shape = f"r{r}-s{'x' if extractor.tied else s}-a{a}"
                if not hasattr(extractor, "words"):
                    if r + s + a <= len(back):
                        active.add((f"skip-{shape}", back[:a] + back[a + s : a + s + r]))
                elif s <= len(earlier) and a <= len(back):
                    source = tuple(reversed(earlier[-s]))
                    runs = [source[i : i + r] for i in range(len(source) - r + 1)]
                    for remote in runs if extractor.words == "any" else runs[:1]:
                        active.add((f"sentence-{extractor.words}-{shape}", back[:a] + remote))
    return active


def count(config, text, words):
    counts = defaultdict(Counter)
    for earlier, context, target in events(text, words):
        for feature in features(config, earlier, context):
            counts[feature][target] += 1
    return counts


def continuation(counts, order):
    """For n-grams below the top order."""
    result = defaultdict(Counter)
    for (kind, context), row in counts.items():
        if kind == f"{len(context) + 1}-gram":
            if context:
                result[f"{len(context)}-gram", context[:-1]].update(row.keys())
            if context[-1:] == ("<s>",) and len(context) < order - 1:
                result[kind, context].update(row)
    return result


def probability(config, values, earlier, context, target):
    rows = [values[f] for f in features(config, earlier, context) if f in values]
    return sum(row.get(target, 0) for row in rows) / sum(sum(row.values()) for row in rows)


def discounts(rows):
    n = Counter(c for row in rows for c in row.values())
    if n[1] and n[2] and n[3]:
        y = n[1] / (n[1] + 2 * n[2])
        found = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
        if min(found) > 0:
            return [0, *found]
    return [0, 0.5, 1.0, 1.5]


def kneser_ney(counts, order, words):
    """The textbook recursion, as a function of a context in reading order and a word."""
    lower = continuation(counts, order)
    tables = [
        {
            c: row
            for (kind, c), row in (counts if n == order else lower).items()
            if kind == f"{n}-gram"
        }
        for n in range(1, order + 1)
    ]
    amounts = [discounts(table.values()) for table in tables]

    def p(context, word):
        result = 1 / (len(words) - 1)
        back = tuple(reversed(context))
        for length in range(min(order, len(back) + 1)):
            if row := tables[length].get(back[:length]):
                d, total = amounts[length], sum(row.values())
                left = sum(d[min(c, 3)] for c in row.values())
                result = (row[word] - d[min(row[word], 3)] + left * result) / total
        return result

    return p


def read_arpa(text):
    """{words: (log10, backoff)}, after checking every rule of form that a recognizer relies on."""
    head, *sections, end = text.split("\n\n")
    assert end == "\\end\\\n"
    first, *declared = head.split("\n")
    assert first == "\\data\\"
    assert len(declared) == len(sections)
    ngrams, ids = {}, {}
    for order, (line, section) in enumerate(zip(declared, sections, strict=True), 1):
        title, *lines = section.split("\n")
        assert title == f"\\{order}-grams:"
        assert lines
        assert line == f"ngram {order}={len(lines)}"
        keys = []
        for fields in (line.split("\t") for line in lines):
            assert len(fields) == (2 if order == len(sections) else 3)
            words = tuple(fields[1].split(" "))
            numbers = float(fields[0]), float(fields[2]) if len(fields) > 2 else 0.0
            assert len(words) == order
            assert words not in ngrams
            assert all(map(math.isfinite, numbers))
            assert numbers[0] <= 0
            assert "<s>" not in words[1:]
            assert "</s>" not in words[:-1]
            if order == 1:
                ids[words[0]] = len(ids)
            else:
                assert words[1:] in ngrams
                assert words[:-1] in ngrams
            ngrams[words] = numbers
            keys.append([ids[word] for word in words])
        assert keys == sorted(keys)
    assert ngrams["<s>",][0] == -99
    assert ("</s>",) in ngrams
    return ngrams


def backoff_log10(ngrams, context, word):
    context = tuple(context)
    if (*context, word) in ngrams:
        return ngrams[*context, word][0]
    return ngrams.get(context, (0, 0))[1] + backoff_log10(ngrams, context[1:], word)


def assert_normalised(ngrams, most=60):
    words = [ngram[0] for ngram in ngrams if len(ngram) == 1 and ngram != ("<s>",)]
    order = max(map(len, ngrams))
    contexts = [(), *(n for n in ngrams if len(n) < order and n[-1] != "</s>")]
    for context in contexts[:: len(contexts) // most + 1]:
        total = sum(10 ** backoff_log10(ngrams, context, word) for word in words)
        assert abs(total - 1) < 2e-5, context
