"""The scoring index of a stored n-gram model: a cache that can be deleted at any time."""

import contextlib
import glob
import hashlib
import os
import shutil
import sys
import uuid

import numpy as np

from snm.arpa.ngrams import UNIT, ngram_records
from snm.compiled import Array
from snm.scoring.index import MOST_NGRAMS, NGramIndex
from snm.sizes import format_bytes
from snm.storage import LocalStorage
from snm.tables.branch import cut_branches
from snm.tables.manifest import Manifest

PREFIX = "index-"
_LAYOUT = 1
"""Raise this when the index's bytes change, and old files are ignored."""
SMALL = 32 << 20
"""Bytes. An index up to this size is built in memory at each load, in well under a second."""
_BRANCH = 1 << 21


def open_index(folder: str, manifest: Manifest, build: bool) -> NGramIndex | None:
    """None where it does not exist and is not to be built, or has no room."""
    counts = manifest.ngram_counts
    size = NGramIndex.bytes_for(counts)
    if not manifest.is_ngram_model or max(counts) > MOST_NGRAMS:
        return None
    if size > _machine_memory() / 2:
        build = False
    if size <= SMALL:
        return _fill(np.zeros(size, np.uint8), manifest).frozen() if build else None
    checksums = [(file.size, file.crc32) for file in manifest.files()]
    name = f"{PREFIX}{hashlib.sha256(repr((_LAYOUT, checksums)).encode()).hexdigest()[:12]}.bin"
    places = [folder, _user_cache(folder)]
    for place in places:
        if index := _map(os.path.join(place, name), counts):
            return index
    for place in places if build else ():
        with contextlib.suppress(OSError):
            os.makedirs(place, exist_ok=True)
            if shutil.disk_usage(place).free > 2 * size:
                _write(place, name, manifest)
                return _map(os.path.join(place, name), counts)
    return None


def _machine_memory() -> float:
    with contextlib.suppress(AttributeError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return float("inf")


def _user_cache(folder: str) -> str:
    """For a model whose own folder is read-only."""
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "snm", hashlib.sha256(os.fsencode(folder)).hexdigest()[:12])


def _map(path: str, counts: list[int]) -> NGramIndex | None:
    with contextlib.suppress(OSError):
        if os.path.getsize(path) == NGramIndex.bytes_for(counts):
            return NGramIndex.over(np.asarray(np.memmap(path, mode="r")), counts)
    return None


def _write(place: str, name: str, manifest: Manifest) -> None:
    size = NGramIndex.bytes_for(manifest.ngram_counts)
    draft = os.path.join(place, f"{PREFIX}{uuid.uuid4().hex[-12:]}.partial")
    try:
        with open(draft, "wb") as file:
            print(
                f"snm: building a {format_bytes(size)} scoring index in {place}, once.",
                file=sys.stderr,
            )
            memory = np.zeros(size, np.uint8)
            _fill(memory, manifest)
            file.write(memory.data)
        for stale in glob.glob(os.path.join(glob.escape(place), f"{PREFIX}{'?' * 12}.bin")):
            os.remove(stale)
        os.replace(draft, os.path.join(place, name))
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)


def _fill(memory: Array, manifest: Manifest) -> NGramIndex:
    index = NGramIndex.over(memory, manifest.ngram_counts)
    for order in range(1, len(manifest.ngram_counts) + 1):  # A prefix may be in any branch.
        tables = [table for table in manifest.tables if table.type.adjacent < order]
        for branch in cut_branches(tables, _BRANCH):
            *_, records = ngram_records(LocalStorage(), branch, is_sorted=False)
            log10, backoffs = records[:, order] / -UNIT, records[:, order + 1] / -UNIT
            index.add(records[:, :order], log10, backoffs, of_prefix=True)
    return index
