"""The targets of fuzz/parsers.py, on their samples and on a few seeded mutations of those."""

import random

import pytest

from fuzz.parsers import SEEDS, TARGETS
from snm.errors import SnmError

pytestmark = pytest.mark.filterwarnings("ignore::snm.SnmWarning")


def mutated(sample, rng):
    """Replace up to three bytes with nothing, with any byte, or with a piece of the sample."""
    start, source = rng.randrange(len(sample)), rng.randrange(len(sample))
    new = rng.choice([b"", rng.randbytes(1), sample[source : source + 4]])
    if (
        b"\0" * 8 in sample and rng.random() < 0.8
    ):  # A binary file is always refused once it shifts.
        return sample[:start] + rng.randbytes(1) + sample[start + 1 :]
    return sample[:start] + new + sample[start + rng.randrange(4) :]


def refusal(name, data):
    """Return the reader's message, or None. The target itself checks whatever is accepted."""
    try:
        TARGETS[name](data)
    except SnmError as error:
        return str(error)
    except Exception as error:
        error.add_note(f"The input was {data!r}.")
        raise
    return None


@pytest.mark.parametrize("name", TARGETS)
def test_the_samples_are_accepted(name):
    assert {refusal(name, sample) for sample in SEEDS[name]} == {None}


@pytest.mark.parametrize("name", TARGETS)
def test_some_mutations_are_accepted_and_the_rest_are_refused(name):
    rng = random.Random(0)
    inputs = {mutated(rng.choice(SEEDS[name]), rng) for _ in range(60)}.difference(SEEDS[name])
    messages = [refusal(name, data) for data in sorted(inputs)]
    assert None in messages
    assert len(set(filter(None, messages))) > 1
