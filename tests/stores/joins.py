"""Helpers for the tests of joining, on a disk and in the stores."""

import pickle
import random

from snm.storage import joining


def write_parts(folder, sizes):
    """Returns the parts and their concatenation."""
    contents = [random.Random(number).randbytes(size) for number, size in enumerate(sizes)]
    return [folder.write("part", content) for content in contents], b"".join(contents)


def sent(value):
    return pickle.loads(pickle.dumps(value))


def place_all(join):
    """Place the pieces last first, as other processes would."""
    return [sent(sent(piece).place()) for piece in reversed(join.pieces)][::-1]


def join_all(path, parts, scratch, workers=2):
    join = joining.start_join(str(path), parts, scratch, workers)
    sent(join).finish(place_all(join))
    return join


def limit(patch, **limits):
    for name, value in limits.items():
        patch.setattr(joining, f"_{name.upper()}", value)
