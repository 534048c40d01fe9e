"""Keep compiled kernels on disk from one process to the next.

Numba's own cache does not serve here. It watches a kernel's file but not those of its helpers,
ignores a folder that it cannot write to, mixes up code with and without bounds checks, and imports
the whole compiler before it loads anything.

A file holds one kernel for one set of types and one kind of processor. It is used only if it is
whole, and was compiled from the sources as they are now.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, config, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys

from snm.kernels.sources import fingerprint
from snm.storage.drafts import new_draft
from snm.storage.output import user_cache

_CHECKSUM_BYTES = 4


class KernelCache(NullCache):
    """A cached kernel gets only Numba's runtime, so it must not use Python's hash, as dicts do."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source, self._name = function.__code__.co_filename, function.__qualname__
        self._fingerprint = fingerprint(self._source).encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(AttributeError, TypeError):  # Numba's private parts have changed.
            return self._load(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(AttributeError, TypeError):
            self._save(signature, result)

    def _load(self, signature: Any, context: Any) -> Any:
        for path in self._paths(signature, context.codegen()):
            try:
                stored = path.read_bytes()
            except OSError:
                continue
            data = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == self._checksum(data):
                rtsys.initialize(context)
                types, parts = pickle.loads(data)
                if types == signature:
                    _log(f"data loaded from {path}")
                    return compiler.CompileResult._rebuild(context, *parts)  # noqa: SLF001
        return None

    def _save(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Such code holds this process's addresses.
            return
        data = serialize.dumps((signature, result._reduce()))  # noqa: SLF001
        for path in self._paths(signature, result.codegen):
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with new_draft(str(path)) as draft:
                    Path(draft).write_bytes(self._checksum(data) + data)
                    os.replace(draft, path)
                return _log(f"data saved to {path}")
        _say_that_nothing_is_kept()

    def _checksum(self, data: bytes) -> bytes:
        return zlib.crc32(data, zlib.crc32(self._fingerprint)).to_bytes(_CHECKSUM_BYTES, "little")

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """Returns the paths to read. The first that can be written takes a new kernel."""
        source = Path(self._source).absolute()
        versions = numba.__version__, sys.implementation.cache_tag, bool(config.BOUNDSCHECK)
        variant = _digest(signature, codegen.magic_tuple(), versions)
        folder = f"{source.parent.name}-{_digest(str(source.parent))}"
        first = (
            Path(config.CACHE_DIR, folder) if config.CACHE_DIR else source.parent / "__pycache__"
        )
        name = f"{source.stem}.{self._name}-{variant}.kernel"
        return [first / name, Path(user_cache(), "kernels", folder, name)]


def _digest(*values: Any) -> str:
    return hashlib.sha256(os.fsencode(repr(values))).hexdigest()[:16]


def _log(message: str) -> None:
    if config.DEBUG_CACHE:
        print(f"[cache] {message}")


@functools.cache
def _say_that_nothing_is_kept() -> None:
    print(
        "snm: compiled kernels cannot be kept, so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        file=sys.stderr,
    )
