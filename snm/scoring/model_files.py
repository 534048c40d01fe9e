"""Describe and verify a model that is one file, for `snm info` and `snm verify`."""

import tempfile
from typing import Any

from snm.arpa.reader import read_arpa
from snm.arpa.verification import verify_arpa
from snm.kenlm.mapped import Binary
from snm.scoring.backends.kenlm import KenlmBinary
from snm.scoring.compact import VERSION, Compact
from snm.scoring.loading import MAPPED, load_ngrams
from snm.scoring.mixture import is_mixture, read_mixture
from snm.storage.file_kinds import COMPACT, KENLM, kind_among
from snm.storage.mapping import map_file
from snm.tables.columns import Scratch
from snm.tables.description import describe


def describe_file(path: str) -> dict[str, Any]:
    kind = kind_among(path, MAPPED)
    if kind is KENLM:
        binary = Binary.open(map_file(path), path)
        structure = "trie" if binary.header.is_trie else "probing"
        quantised = "quantised " * bool(binary.levels[-1].centres)
        return {"format": f"KenLM {quantised}{structure}", **_sizes(binary.header.counts)}
    if kind is COMPACT:
        compact = Compact.open(path)
        own = {"format": "compact", "format_version": VERSION, "bytes": compact.size}
        if compact.manifest is not None:
            return own | describe(compact.manifest) | own | {"lexicon": None}
        counts = Binary.open(compact.table, path).header.counts
        return own | _sizes([count for count in counts if count])
    if is_mixture(path):
        return dict(zip(("models", "weights"), read_mixture(path), strict=True))
    return _sizes(read_arpa(path).counts)


def _sizes(counts: list[int]) -> dict[str, Any]:
    return {"order": len(counts), "vocabulary": counts[0], "entries": sum(counts), "ngrams": counts}


def verify_file(path: str) -> None:
    """Rounded values need not sum to one, so of a mapped file only the structure is checked."""
    kind = kind_among(path, MAPPED)
    if kind is COMPACT:
        Compact.open(path, trusts_note=False).backend()
    elif kind is KENLM:
        binary = Binary.open(map_file(path), path)
        backend = KenlmBinary.of(binary, None)
        backend.unigrams()
        if binary.header.is_trie and binary.header.has_words:
            binary.list_ngrams(backend.ids, Scratch(folder=tempfile.gettempdir()))
    else:
        verify_arpa(load_ngrams(path), path)
