"""Write and open the compact format: one small file with all that scoring needs. See format.md.

An n-gram model is held as a quantised trie in KenLM's layout, and any other as `PackedRows`.
"""

import contextlib
import os
import struct
from collections.abc import Callable
from typing import Any, BinaryIO, Literal, NamedTuple

import msgspec
import numpy as np
from isal import isal_zlib

from snm.arpa.linked import Listed, Listing
from snm.errors import SnmError
from snm.kenlm.mapped import Binary
from snm.kenlm.quantising import close_centres
from snm.kenlm.trie import Packing
from snm.kenlm.trie_writer import write_trie
from snm.kernels.compiled import Array
from snm.scoring.backends.backend import Backend
from snm.scoring.backends.backing_off import encoder_for
from snm.scoring.backends.feature_index import FeatureIndex
from snm.scoring.backends.features import Features
from snm.scoring.backends.kenlm import KenlmBinary
from snm.scoring.backends.packed_rows import PackedRows
from snm.scoring.backends.packing_rows import ROUNDED, write_rows
from snm.scoring.backends.shards import encoder_of
from snm.storage.folders import HeldFile, StoredFile
from snm.storage.mapping import CHECKSUM_BYTES, Checksummed, is_sound, map_file
from snm.storage.output import replace_whole, user_cache
from snm.tables.columns import Scratch
from snm.tables.manifest import Manifest
from snm.tables.table import Shard, Table
from snm.text.vocabulary import Vocabulary

VERSION = 1
_MAGIC = b"snm compact\n"
_START, _END = struct.Struct("<12sI"), struct.Struct("<Q")
_PACKING = Packing(8, 6, 64)
_NO_FILE = StoredFile("", 0, 0)


class Contents(msgspec.Struct, frozen=True, kw_only=True):
    table: Literal["trie", "rows"]
    table_bytes: int
    files: list[StoredFile]
    """These follow the table, in this order. The first is the vocabulary."""
    is_normalised: bool
    manifest: Manifest | None
    """This describes the model folder, if that was the source. It has no text and no shards."""


class Source(NamedTuple):
    """This is a model to write. One of n-grams alone is listed, and any other has a manifest."""

    vocabulary: Vocabulary
    listed: Listed | None
    manifest: Manifest | None
    is_normalised: bool = True


def write_compact(
    source: Source, raw: BinaryIO, scratch: Scratch, advance: Callable[[float], None]
) -> None:
    file: Any = Checksummed(raw)
    file.write(_START.pack(_MAGIC, VERSION))
    if source.listed is not None:
        if len(source.listed.orders) == 1:
            source.listed.orders.append(Listing.empty(2, scratch))
        words = [word.encode() for word in source.vocabulary.words[1:].to_pylist()]
        write_trie(source.listed, words, _PACKING, file, False, close_centres)
    else:
        assert source.manifest is not None
        write_rows(source.manifest, ROUNDED, file, scratch, advance)
    table_bytes, files = file.tell() - _START.size, list[StoredFile]()

    def add(name: str, data: bytes) -> StoredFile:
        file.write(data)
        files.append(StoredFile(name, len(data), isal_zlib.crc32(data)))
        return files[-1]

    def copy(stored: StoredFile) -> StoredFile:
        suffix = os.path.splitext(stored.path)[1]
        return add(f"{len(files)}{suffix}", stored.read()) if stored.path else stored

    vocabulary, manifest = add("vocabulary", bytes(source.vocabulary.encoded())), source.manifest
    if manifest is not None:
        manifest = _for_scoring(manifest).map_files(copy).with_(vocabulary=vocabulary)
    contents = Contents(
        table="rows" if source.listed is None else "trie",
        table_bytes=table_bytes,
        files=files,
        is_normalised=source.is_normalised,
        manifest=manifest,
    )
    text = msgspec.json.encode(contents)
    file.write(text + _END.pack(len(text)))
    file.finish()


def _for_scoring(manifest: Manifest) -> Manifest:
    """Keep only the files that scoring reads. A table keeps its totals, as those of one shard."""
    replace, fit, config = msgspec.structs.replace, manifest.fit, manifest.config
    assert fit is not None

    def totals(table: Table) -> Table:
        return replace(
            table, shards=[Shard(_NO_FILE, table.features, table.total, [table.pairs], [])]
        )

    recalls, survey = bool(config.cache or config.semantic), manifest.survey
    return manifest.with_(
        config=replace(
            config, vocab=None, vectors=None, syllables=config.syllables and "syllables"
        ),
        fingerprint="",
        vocabulary=_NO_FILE,
        blocks=[],
        heldout=None,
        survey=replace(survey, passages=None, vectors=None)
        if survey and (recalls or config.classes)
        else None,
        fit=fit if recalls else replace(fit, weights=None, network=None),
        warnings=[],
        tables=list(map(totals, manifest.tables)),
    )


class Compact(NamedTuple):
    """This is an open file. Its manifest's files are held in memory."""

    path: str
    size: int
    table: Array
    contents: Contents
    vocabulary: StoredFile
    manifest: Manifest | None

    @classmethod
    def open(cls, path: str, trusts_note: bool = True) -> "Compact":
        data = map_file(path)
        if len(data) < _START.size + _END.size + CHECKSUM_BYTES:
            raise _damaged(path, "it is cut short")
        _, version = _START.unpack(data[: _START.size].tobytes())
        if version > VERSION:
            raise SnmError(
                f"{path} has version {version} of the compact format, and this snm reads up to "
                f"version {VERSION}. Upgrade snm, unless the file is damaged."
            )
        if not is_sound(path, data, trusts_note=trusts_note):
            raise _damaged(path, "its checksum is wrong, so it is cut short or changed")
        end = len(data) - CHECKSUM_BYTES - _END.size
        start = max(end - _END.unpack(data[end:][: _END.size].tobytes())[0], 0)
        try:
            contents = msgspec.json.decode(data[start:end].tobytes(), type=Contents)
            at, held = _START.size + contents.table_bytes, {"": _NO_FILE}
            for file in contents.files:
                own = data[at : at + file.size].tobytes()
                held[file.path], at = HeldFile(path, file.size, file.crc32, own), at + file.size
            manifest = contents.manifest and contents.manifest.map_files(lambda f: held[f.path])
            table = data[_START.size :][: contents.table_bytes]
            return cls(path, len(data), table, contents, held["vocabulary"], manifest)
        except (msgspec.DecodeError, ValueError, KeyError, RecursionError):
            raise _damaged(path, "its table of contents makes no sense") from None

    def backend(self) -> Backend:
        manifest = self.manifest and _with_lexicon(self.manifest)
        if self.contents.table == "trie":
            own = (
                encoder_of(manifest) if manifest else encoder_for(Vocabulary.load(self.vocabulary))
            )
            binary = Binary.open(self.table, self.path)
            ids = binary.ids_of([word.encode() for word in own.words])
            backend = KenlmBinary(own, binary, ids, int(np.count_nonzero(binary.header.counts)))
            backend.is_normalised = self.contents.is_normalised
            return backend
        try:
            if manifest is None:
                raise ValueError("it has no manifest")
            return Features(manifest, FeatureIndex.of(manifest, PackedRows.over(self.table)))
        except ValueError as error:
            raise _damaged(self.path, str(error)) from None


def _with_lexicon(manifest: Manifest) -> Manifest:
    """A hybrid model offers its lexicon by a path, so that is copied to the user's cache."""
    if manifest.hybrid is None:
        return manifest
    held = manifest.hybrid.lexicon
    copy = StoredFile(
        os.path.join(user_cache(), f"lexicon-{held.size}-{held.crc32:08x}.txt"),
        held.size,
        held.crc32,
    )
    try:
        copy.check()
    except (SnmError, OSError):
        with contextlib.suppress(SnmError), replace_whole(copy.path) as file:  # Few uses need it.
            file.write(held.read())
    return manifest.with_(hybrid=msgspec.structs.replace(manifest.hybrid, lexicon=copy))


def _damaged(path: str, reason: str) -> SnmError:
    return SnmError(f"{path} is damaged: {reason}. Fetch it again, or export it again.")
