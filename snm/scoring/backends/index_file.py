"""Build and open a stored model's scoring index, a cache that can be deleted at any time.

The file is a table and then a checksum. An n-gram model gets an `NGramIndex`, which is the fastest,
if that can be built in the memory given. Any other model gets `PackedRows`, which can be built in
any memory.
"""

import contextlib
import glob
import hashlib
import io
import os
import shutil
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from snm.arpa.ngrams import UNIT, ngram_records
from snm.errors import SnmError, from_os_error
from snm.kernels.compiled import Array
from snm.memory import usable_memory
from snm.scoring.backends.feature_index import FeatureIndex
from snm.scoring.backends.ngram_index import MOST_NGRAMS, NGramIndex
from snm.scoring.backends.packed_rows import MAGIC, PackedRows
from snm.scoring.backends.packing_rows import EXACT, likely_sizes, write_rows
from snm.sizes import format_bytes
from snm.storage.drafts import delete_abandoned, new_draft
from snm.storage.folders import Folder
from snm.storage.mapping import CHECKSUM_BYTES, Checksummed, is_sound, map_file, note_sound
from snm.storage.output import flush_to_disk, user_cache
from snm.storage.stores import is_remote
from snm.tables.branch import cut_branches
from snm.tables.columns import Scratch
from snm.tables.manifest import Manifest

PREFIX = "index-"
_LAYOUT = 1
"""Raise this for a change of layout that a file's first bytes do not show."""
SMALL = 32 << 20
"""An index of up to this many bytes is built in memory at each load, in well under a second."""
SLOW = 50_000_000
"""A model with more entries than this is not opened without an index in silence."""
_BRANCH = 1 << 20
_MEMORY_FOR_ROWS = 2 << 30

Index = NGramIndex | FeatureIndex
Advance = Callable[[float], None]


class Plan(NamedTuple):
    """It says which table to build. The sizes of `PackedRows` are estimates."""

    is_packed: bool
    size: int
    disk: int
    memory: int

    @classmethod
    def of(cls, manifest: Manifest, memory: int) -> "Plan":
        if manifest.is_ngram_model and max(manifest.ngram_counts) <= MOST_NGRAMS:
            size = NGramIndex.bytes_for(manifest.ngram_counts)
            if size <= memory:
                return cls(False, size, size, size)
        size, temporary = likely_sizes(manifest, EXACT)
        return cls(True, size, max(size, temporary) * 9 // 8, min(memory, _MEMORY_FOR_ROWS))


def open_index(folder: str, manifest: Manifest, build: bool) -> Index | None:
    """Returns the index, or None if there is none and it is not built. That is then explained."""
    half = usable_memory() // 2
    plan = Plan.of(manifest, half)
    if not is_mapped(manifest):
        return _in_memory(manifest, plan) if build else None
    if found := find_index(folder, manifest):
        return found[1]
    why = ""
    if build and plan.size > half:
        why = f" It would take {format_bytes(plan.size)}, over half of the memory at hand."
    elif build:
        try:
            return _map(build_index(folder, manifest, plan), manifest)
        except NoPlace as error:
            why = f" {error}"
    if why or manifest.entries > SLOW:
        _say(f"{folder} has no scoring index, so scoring is slow.{why} `snm index` builds one.")
    return None


def find_index(folder: str, manifest: Manifest) -> tuple[str, Index] | None:
    paths = _paths(folder, manifest)
    for path in paths:
        _delete_drafts(os.path.dirname(path))
    for path in paths:
        try:
            if index := _map(path, manifest):
                return path, index
        except SnmError:
            _say(f"the scoring index {path} is damaged, and is not used.")
    return None


class NoPlace(SnmError):
    """Neither the model's folder nor the user's cache can take the index."""


def build_index(
    folder: str, manifest: Manifest, plan: Plan, advance: Advance = lambda _: None
) -> str:
    """Write the index in the first place that can take it, and return its path."""
    faults = []
    for path in _paths(folder, manifest):
        try:
            os.makedirs(place := os.path.dirname(path), exist_ok=True)
            if (free := shutil.disk_usage(place).free) > plan.disk:
                _write(path, manifest, plan, advance)
                _delete_outdated(_user_cache(folder), path)
                return path
            faults.append(
                f"Building it takes {format_bytes(plan.disk)} of disk, and {place} has "
                f"{format_bytes(free)}. Free some, or point XDG_CACHE_HOME to a larger disk."
            )
        except OSError as error:
            faults.append(str(from_os_error(error, os.path.dirname(path))))
    raise NoPlace(faults[0])


def is_mapped(manifest: Manifest) -> bool:
    """Returns whether the model's index is large enough to be a memory-mapped file."""
    return Plan.of(manifest, sys.maxsize).size > SMALL


def verify_index(folder: str, manifest: Manifest) -> None:
    for path in _paths(folder, manifest):
        _map(path, manifest, trusts_note=False)


def index_name(manifest: Manifest) -> str:
    checksums = [(file.size, file.crc32) for file in manifest.files()]
    return f"{PREFIX}{hashlib.sha256(repr((_LAYOUT, checksums)).encode()).hexdigest()[:12]}.bin"


def _say(message: str) -> None:
    print(f"snm: {message}", file=sys.stderr)


def _paths(folder: str, manifest: Manifest) -> list[str]:
    places = [folder] * (not is_remote(folder)) + [_user_cache(folder)]
    return [os.path.join(place, index_name(manifest)) for place in places]


def _user_cache(folder: str) -> str:
    """Returns where the index goes if the model's folder is read-only or in an object store."""
    return os.path.join(user_cache(), hashlib.sha256(os.fsencode(folder)).hexdigest()[:12])


def _map(path: str, manifest: Manifest, trusts_note: bool = True) -> Index | None:
    """Map the index. Returns None if the file is absent, or is one of an earlier release."""
    try:
        data = map_file(path)
    except OSError:
        return None
    is_packed, size = data[: len(MAGIC)].tobytes() == MAGIC, len(data) - CHECKSUM_BYTES
    expected = NGramIndex.bytes_for(manifest.ngram_counts)
    if not is_packed and (len(data) == expected or not manifest.is_ngram_model):
        return None
    with contextlib.suppress(ValueError):
        if (is_packed or size == expected) and is_sound(path, data, _salt(path), trusts_note):
            return _over(data[:size], manifest, is_packed)
    raise SnmError(f"{path} is damaged. It is only a scoring index: delete it.")


def _salt(path: str) -> bytes:
    """The checksum also covers the file's name, which identifies the model."""
    return os.path.basename(path).encode()


def _over(memory: Array, manifest: Manifest, is_packed: bool) -> Index:
    if is_packed:
        return FeatureIndex.of(manifest, PackedRows.over(memory))
    return NGramIndex.over(memory, manifest.ngram_counts)


def _in_memory(manifest: Manifest, plan: Plan) -> Index:
    if not plan.is_packed:
        return _ngram_index(manifest, lambda _: None).frozen()
    write_rows(manifest, EXACT, file := io.BytesIO(), Scratch())
    return _over(np.frombuffer(file.getvalue(), np.uint8), manifest, True)


def _write(path: str, manifest: Manifest, plan: Plan, advance: Advance) -> None:
    place = os.path.dirname(path)
    with new_draft(path) as draft:
        with open(draft, "wb") as raw:
            _say(f"building a scoring index of about {format_bytes(plan.size)} in {place}, once.")
            file: Any = Checksummed(raw, _salt(path))
            if plan.is_packed:
                write_rows(manifest, EXACT, file, Scratch(plan.memory, place), advance)
            else:
                file.write(_ngram_index(manifest, advance).keys.data)
            file.finish()
        flush_to_disk([draft])
        os.replace(draft, path)
    note_sound(path)


def _ngram_index(manifest: Manifest, advance: Advance) -> NGramIndex:
    counts = manifest.ngram_counts
    index = NGramIndex.over(np.zeros(NGramIndex.bytes_for(counts), np.uint8), counts)
    for order in range(1, len(counts) + 1):  # A prefix may be in any branch.
        tables = [table for table in manifest.tables if table.type.adjacent < order]
        for branch in cut_branches(tables, _BRANCH):
            *_, records = ngram_records(branch, is_sorted=False)
            log10 = records[:, order] / -UNIT
            backoffs = records.view(np.int32)[:, order + 1] / -UNIT
            index.add(records[:, :order], log10, backoffs, of_prefix=True)
            advance(len(records) / sum(counts))
    return index


def _delete_drafts(place: str) -> None:
    """Delete the drafts of killed processes. Release 1fbc055 named drafts like a task's files."""
    delete_abandoned(place)
    for path in glob.glob(os.path.join(glob.escape(place), f"{PREFIX}*.partial")):
        if Folder(place).wrote(path):
            with contextlib.suppress(OSError):
                os.remove(path)


def _delete_outdated(cache: str, current: str) -> None:
    """Delete the cache's other indexes. One in a model's folder goes when the model is replaced."""
    for path in glob.glob(os.path.join(glob.escape(cache), f"{PREFIX}{'[0-9a-f]' * 12}.bin")):
        if path != current:
            with contextlib.suppress(OSError):
                os.remove(path)
