"""Divide the concatenation of many files into stretches that tasks can place apart."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from snm.storage.folders import StoredFile

_Item = TypeVar("_Item")


class Span(NamedTuple):
    """This is a range of one file's bytes."""

    file: StoredFile
    start: int
    size: int


def size_of(spans: Iterable[Span]) -> int:
    return sum(span.size for span in spans)


def cut_evenly(files: Iterable[StoredFile], size: int) -> Iterator[list[Span]]:
    """Yield stretches that all have this size, except that the last may be shorter."""
    held, room = [], size
    for file in files:
        start = 0
        while taken := min(room, file.size - start):
            held.append(Span(file, start, taken))
            start, room = start + taken, room - taken
            if not room:
                yield held
                held, room = [], size
    if held:
        yield held


def cut_for_copying(files: Iterable[StoredFile], least: int, usual: int) -> Iterator[list[Span]]:
    """Yield stretches that lie within one file wherever they can.

    Each but the last has `least` bytes or more. One that lies within a file has fewer than
    `usual + least`, and any other has fewer than `2 * least`.
    """
    held, size = [], 0
    for file in files:
        start = 0
        while rest := file.size - start:
            wanted = least - size if size else usual
            taken = wanted if rest - wanted >= least else rest
            held.append(Span(file, start, taken))
            start, size = start + taken, size + taken
            if size >= least:
                yield held
                held, size = [], 0
    if held:
        yield held


def grouped(items: Sequence[_Item], most: int, weigh: Callable[[_Item], int]) -> list[list[_Item]]:
    """Divide items of positive weight into at most so many runs, of about equal weight."""
    weights = list(map(weigh, items))
    groups: dict[int, list[_Item]] = {}
    before, total = 0, sum(weights)
    for item, weight in zip(items, weights, strict=True):
        groups.setdefault(before * most // total, []).append(item)
        before += weight
    return list(groups.values())
