"""The objects that a glob stands for, by the rules of a shell's globs on a disk."""

import fnmatch
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from snm.storage.stores.store import FileInfo, Page, Place, Store
from snm.threads import map_ahead

_Answer = TypeVar("_Answer")

_SPECIAL = re.compile(r"[*?[]")
_LISTINGS_AT_ONCE = 8


def candidates(store: Store, pattern: str) -> list[FileInfo]:
    """In order, all objects that the pattern may stand for. Only folders that fit it are listed."""
    place = Place.of(pattern)
    folders, names = [place.beside("")], place.key.rstrip("/").split("/") if place.key else []
    found: list[FileInfo] = []
    for number, name in enumerate(itertools.takewhile(lambda name: name != "**", names), 1):
        if not _SPECIAL.search(name):
            folders = [f"{folder}{name}/" for folder in folders]
            continue
        pages = _listed(store, [folder + _SPECIAL.split(name)[0] for folder in folders], True)
        folders = [path for page in pages for path in page.folders if _may_fit(name, path)]
        if number == len(names):
            found += (e for page in pages for e in page.entries if _may_fit(name, e.path))
    if "**" not in names and _SPECIAL.search(pattern) and not _SPECIAL.search(names[-1]):
        files = _each(store.entry, [folder[:-1] for folder in folders])
        found += filter(None, files)
    return sorted(
        found + [entry for page in _listed(store, folders, False) for entry in page.entries]
    )


def _may_fit(name: str, path: str) -> bool:
    """Brackets may be character sets, or part of the name."""
    last = path.rstrip("/").rpartition("/")[2]
    return last == name or any(_fits([n], [last], False) for n in (name, name.replace("[", "[[]")))


def _listed(store: Store, prefixes: list[str], is_shallow: bool) -> list[Page]:
    return _each(lambda prefix: store.listing(prefix, is_shallow), prefixes)


def _each(ask: Callable[[str], _Answer], paths: list[str]) -> list[_Answer]:
    return list(map_ahead(ask, paths, _LISTINGS_AT_ONCE, _LISTINGS_AT_ONCE))


def matches(pattern: str, paths: Iterable[str]) -> list[str]:
    """Among these files and the folders that they lie in. A folder ends in `/`."""
    names = pattern.rstrip("/").split("/")
    known = {path[: end.end()] for path in paths for end in re.finditer(r"(?<=[^:/])/|$", path)}
    found = (
        path
        for path in known
        if (path.endswith("/") or not pattern.endswith("/"))
        and _fits(names, path.rstrip("/").split("/"), path.endswith("/"))
    )
    return sorted(
        found, key=lambda path: path if pattern.endswith(("/", "/**")) else path.rstrip("/")
    )


def _fits(pattern: Sequence[str], names: Sequence[str], is_folder: bool) -> bool:
    if not pattern or not names:
        return not names and set(pattern) <= ({"**"} if is_folder else set())
    first, is_hidden = pattern[0], names[0].startswith(".")
    if first == "**":
        return _fits(pattern[1:], names, is_folder) or (
            not is_hidden and _fits(pattern if names[1:] else pattern[1:], names[1:], is_folder)
        )
    return (
        (first.startswith(".") or not is_hidden)
        and fnmatch.fnmatchcase(names[0], first)
        and _fits(pattern[1:], names[1:], is_folder)
    )
