"""Write synthetic text with the layout and the size of the One Billion Word Benchmark.

It is no language: it serves to measure time, memory and disk, and its perplexities mean nothing.
Words follow Zipf's law, with a steeper tail. Each is drawn either afresh, or from the favourites of
the one to four words before it, which are a hash of those words. Sentences are independent.
"""

import argparse
import math
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np

from snm.sizes import parse_count

TRAINING = "training-monolingual.tokenized.shuffled/news.en-{:05}-of-00100"
HELDOUT = "heldout-monolingual.tokenized.shuffled/news.en.heldout-{:05}-of-00050"
_FILES = 99
_HELDOUT_TOKENS = 160_000

# Set so that 800M tokens have the benchmark's vocabulary and number of n-grams.
_SHIFT, _KNEE, _TAIL = 1.5, 10_000.0, 0.735
_CONTEXT_SHARES = np.cumsum([0.17, 0.52, 0.20, 0.08, 0.03])
"""Of words that depend on none, on one, and so on."""
_FAVOURITE_BITS = np.array([0, 14, 5, 3, 2])

_HEAD = math.log(1 + _KNEE / _SHIFT)
_LETTERS = np.frombuffer(b"tnsrdaeiou", np.uint8)
_SPACE, _NEWLINE = b" \n"
END = -1


@numba.njit(inline="always")
def mix(x):
    x = (x ^ (x >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    x = (x ^ (x >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return x ^ (x >> np.uint64(32))


@numba.njit(inline="always")
def _chance(bits):
    return (np.int64(bits >> np.uint64(12)) + 0.5) / (1 << 52)


@numba.njit(inline="always")
def _rank(chance):
    mass = chance * (_HEAD + 1 / _TAIL)
    if mass < _HEAD:
        return int(_SHIFT * (math.exp(mass) - 1))
    return int(min(_KNEE * max(1 - (mass - _HEAD) * _TAIL, 1e-9) ** (-1 / _TAIL), 1e12))


@numba.njit(nogil=True)
def draw_words(seed, tokens):
    """Ranks, with END after each sentence."""
    words = np.empty(tokens, np.int64)
    counter, left, depth = mix(np.uint64(seed + 1)), 1, 0
    for at in range(tokens):
        counter += np.uint64(0x9E3779B97F4A7C15)
        bits = mix(counter)
        more = mix(bits + np.uint64(1))
        if not depth:
            left = 2 + int(-12 * math.log(_chance(mix(~bits)) * _chance(mix(~more))))
        if not left or at == tokens - 1:
            words[at], depth = END, 0
            continue
        chance, length = _chance(more), 0
        for share in _CONTEXT_SHARES[:-1]:
            length += chance > share
        length = min(length, depth)
        if length:
            width = np.int64(more & np.uint64(255)) * (_FAVOURITE_BITS[length] + 1) >> 8
            bits = mix((bits & np.uint64((1 << width) - 1)) + np.uint64(length << 32))
            for back in range(1, length + 1):
                bits = mix(bits + np.uint64(words[at - back]))
        words[at] = _rank(_chance(bits))
        left, depth = left - 1, depth + 1
    return words


@numba.njit(nogil=True)
def _spell(words):
    """A rank's digits in base five, as consonants and vowels in turn."""
    text, size = np.empty(20 * len(words), np.uint8), 0
    for word in words:
        if word == END:
            text[max(size - 1, 0)] = _NEWLINE
            continue
        rest, place = np.uint64(word + 1), 0
        while rest:
            rest -= np.uint64(1)
            text[size] = _LETTERS[5 * (place & 1) + np.int64(rest % np.uint64(5))]
            rest, place, size = rest // np.uint64(5), place + 1, size + 1
        text[size] = _SPACE
        size += 1
    return text[:size]


def write_stand_in(
    folder: Path, tokens: int, seed: int = 0, heldout: int = _HELDOUT_TOKENS
) -> None:
    """Training files 1 to 99, and held-out files 0 and 1."""
    sizes = {TRAINING.format(number + 1): tokens // _FILES for number in range(_FILES)}
    sizes |= {HELDOUT.format(number): heldout for number in range(2)}

    def write(number: int, name: str) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _spell(draw_words(seed * len(sizes) + number, sizes[name])).tofile(folder / name)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
        list(threads.map(write, range(len(sizes)), sizes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tokens", default="800M", help="with the ends of sentences")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--heldout-tokens", type=int, default=_HELDOUT_TOKENS, help="in each file")
    arguments = parser.parse_args()
    tokens = parse_count(arguments.tokens)
    write_stand_in(arguments.folder, tokens, arguments.seed, arguments.heldout_tokens)


if __name__ == "__main__":
    main()
