"""Build and open a stored model's scoring index, a cache that can be deleted at any time.

The file is the hash table and then a checksum, which every load checks.
"""

import contextlib
import glob
import hashlib
import mmap
import os
import shutil
import sys

import numpy as np
from isal import isal_zlib

from snm.arpa.ngrams import UNIT, ngram_records
from snm.errors import SnmError
from snm.features.active import Shapes
from snm.kernels.compiled import Array
from snm.scoring.backends.feature_index import FeatureIndex
from snm.scoring.backends.ngram_index import MOST_NGRAMS, NGramIndex
from snm.sizes import format_bytes
from snm.storage.drafts import delete_abandoned, new_draft
from snm.storage.folders import Folder
from snm.storage.output import flush_to_disk, user_cache
from snm.storage.stores import is_remote
from snm.tables.branch import cut_branches
from snm.tables.manifest import Manifest
from snm.tables.table import AGAINST_MANIFEST, VALUE_COLUMNS
from snm.text.blocks import NO_CLASSES
from snm.words.statistics import load_classes

PREFIX = "index-"
_LAYOUT = 1
"""Raise this when the index's bytes change, and old files are ignored."""
SMALL = 32 << 20
"""An index of up to this many bytes is built in memory at each load, in well under a second."""
_BRANCH = 1 << 21
_CHECKSUM_BYTES = 4
_GROUPS = 16

Index = NGramIndex | FeatureIndex


def open_index(folder: str, manifest: Manifest, build: bool) -> Index | None:
    """Returns the index, or None if there is no room, or it is absent and not to be built."""
    size = _size(manifest)
    if max(manifest.ngram_counts) > MOST_NGRAMS:
        return None
    if size > _machine_memory() / 2:
        build = False
    if not is_mapped(manifest):
        return _fill(np.zeros(size, np.uint8), manifest).frozen() if build else None
    paths = _paths(folder, manifest)
    for path in paths:
        _delete_drafts(os.path.dirname(path))
    for path in paths:
        try:
            if index := _map(path, manifest):
                return index
        except SnmError:
            print(f"snm: the scoring index {path} is damaged, and is not used.", file=sys.stderr)
    for path in paths if build else ():
        with contextlib.suppress(OSError):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            if shutil.disk_usage(os.path.dirname(path)).free > 2 * size:
                _write(path, manifest)
                _delete_outdated(_user_cache(folder), path)
                return _map(path, manifest)
    return None


def is_mapped(manifest: Manifest) -> bool:
    """Returns whether the model's index is large enough to be a memory-mapped file."""
    return _size(manifest) > SMALL


def verify_index(folder: str, manifest: Manifest) -> None:
    for path in _paths(folder, manifest):
        _map(path, manifest)


def index_name(manifest: Manifest) -> str:
    checksums = [(file.size, file.crc32) for file in manifest.files()]
    return f"{PREFIX}{hashlib.sha256(repr((_LAYOUT, checksums)).encode()).hexdigest()[:12]}.bin"


def _paths(folder: str, manifest: Manifest) -> list[str]:
    places = [folder] * (not is_remote(folder)) + [_user_cache(folder)]
    return [os.path.join(place, index_name(manifest)) for place in places]


def _machine_memory() -> float:
    with contextlib.suppress(AttributeError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return float("inf")


def _user_cache(folder: str) -> str:
    """Returns where the index goes if the model's folder is read-only or in an object store."""
    return os.path.join(user_cache(), hashlib.sha256(os.fsencode(folder)).hexdigest()[:12])


def _map(path: str, manifest: Manifest) -> Index | None:
    """Map the index. Returns None if the file is absent, or is an old one with no checksum."""
    size = _size(manifest)
    try:
        data = _mapped(path) if os.path.getsize(path) else np.empty(0)
    except OSError:
        return None
    if len(data) == size:
        return None
    if len(data) != size + _CHECKSUM_BYTES or data[size:].tobytes() != _checksum(path, data[:size]):
        raise SnmError(f"{path} is damaged. It is only a scoring index: delete it.")
    return _over(data[:size], manifest)


def _mapped(path: str) -> Array:
    with open(path, "rb") as file:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with contextlib.suppress(AttributeError, OSError):  # Look-ups then miss fewer page tables.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.uint8)


def _checksum(path: str, table: Array) -> bytes:
    """The checksum also covers the file's name, which identifies the model."""
    start = isal_zlib.crc32(os.path.basename(path).encode())
    return isal_zlib.crc32(table.data, start).to_bytes(_CHECKSUM_BYTES, "little")


def _write(path: str, manifest: Manifest) -> None:
    size, place = _size(manifest), os.path.dirname(path)
    with new_draft(path) as draft:
        with open(draft, "wb") as file:
            print(
                f"snm: building a {format_bytes(size)} scoring index in {place}, once.",
                file=sys.stderr,
            )
            memory = np.zeros(size, np.uint8)
            _fill(memory, manifest)
            file.write(memory.data)
            file.write(_checksum(path, memory))
        flush_to_disk([draft])
        os.replace(draft, path)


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


def _size(manifest: Manifest) -> int:
    if manifest.is_ngram_model:
        return NGramIndex.bytes_for(manifest.ngram_counts)
    return FeatureIndex.bytes_for(manifest.tables)


def _over(memory: Array, manifest: Manifest) -> Index:
    if manifest.is_ngram_model:
        return NGramIndex.over(memory, manifest.ngram_counts)
    survey = manifest.survey if manifest.config.classes else None
    classes = load_classes(survey.words) if survey else NO_CLASSES
    shapes = Shapes.of([table.type for table in manifest.tables], classes)
    return FeatureIndex(memory.view(np.uint64), shapes, len(manifest.ngrams))


def _fill(memory: Array, manifest: Manifest) -> Index:
    index = _over(memory, manifest)
    if isinstance(index, FeatureIndex):
        for line, table in enumerate(manifest.tables):
            groups, room = table.groups(), table.features
            for first in range(0, len(groups), _GROUPS):
                rows = table.read_groups(groups[first : first + _GROUPS], VALUE_COLUMNS)
                if (room := room - len(rows)) < 0:
                    raise groups[first].file.damaged(AGAINST_MANIFEST)
                index.add(line, rows)
        return index
    for order in range(1, len(manifest.ngram_counts) + 1):  # A prefix may be in any branch.
        tables = [table for table in manifest.tables if table.type.adjacent < order]
        for branch in cut_branches(tables, _BRANCH):
            *_, records = ngram_records(branch, is_sorted=False)
            log10 = records[:, order] / -UNIT
            backoffs = records.view(np.int32)[:, order + 1] / -UNIT
            index.add(records[:, :order], log10, backoffs, of_prefix=True)
    return index
