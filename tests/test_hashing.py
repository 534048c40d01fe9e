import mmh3
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from snm.kernels.hashing import conjoin, fingerprint, scramble

MASK = 2**64 - 1


def finish(first, second):
    """The end of MurmurHash3 x64-128, around our finaliser."""
    first = (first + second) & MASK
    second = (first + second) & MASK
    return (scramble(np.uint64(first)) + scramble(np.uint64(second))) & MASK


@given(st.integers(0, 2**32 - 1))
def test_scramble_is_murmurs_finaliser(seed):
    assert finish(seed, seed) == mmh3.hash64(b"", seed, signed=False)[0]


@given(st.integers(0, MASK))
def test_conjoin_mixes_a_word_as_murmur_does(word):
    # With seed 8, an 8-byte key leaves the second half 0, so both finalise the same mixed word.
    first, second = mmh3.hash64(word.to_bytes(8, "little"), 8, signed=False)
    assert conjoin(np.uint64(0), np.uint64(word)) * 2 & MASK == first
    assert conjoin(np.uint64(0), np.uint64(word)) * 3 & MASK == second


def test_fingerprint_is_of_utf8():
    assert fingerprint("voilà") == mmh3.hash64("voilà".encode(), signed=False)[0]
