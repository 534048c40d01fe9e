"""Send large elements by file, so that a runner sees only small ones.

The indexes of a corpus's runs grow with it. Flink fails on a record that outgrows a sort buffer,
and it makes one record of all the values of a key. What the tasks of a step have in common is
stored once, and each worker loads it once.
"""

import hashlib
import io
import itertools
import pickle
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from snm.errors import SnmError
from snm.storage import STORAGE
from snm.tables.manifest import Manifest
from snm.tables.runs import Runs
from snm_pipelines.running.job import Job, hold

_INLINE = 1 << 18
"""The values of one key may take this many bytes before they are sent by file."""
_LARGE_ARRAY = 1 << 16


@dataclass(frozen=True)
class Parcel:
    path: str
    sha256: bytes
    """This is a cryptographic hash, not a mere checksum, since unpickling runs code."""
    offset: int
    size: int


@dataclass(frozen=True)
class PackedTask:
    own: bytes | Parcel
    common: bytes | Parcel


def pack(job: Job, value: Any, sharing: int = 1) -> Any:
    """Returns the value if it is small, or else a `Parcel`. `sharing` values share its key."""
    if not (job.retries and sharing):  # The local runner takes elements of any size.
        return value
    data = pickle.dumps(value)
    return value if len(data) * sharing <= _INLINE else _store(job, [data])[0]


def pack_tasks(job: Job, tasks: Iterable[Any]) -> list[PackedTask]:
    places: dict[int, tuple[int, Any]] = {}
    own = [_TaskPickler(places).dumps(task) for task in tasks]
    common = pickle.dumps([value for _, value in places.values()])
    if sum(map(len, own)) * job.retries + len(common) * len(own) <= _INLINE:
        return [PackedTask(data, common) for data in own]
    first, *others = _store(job, [common, *own] if job.retries else [common])
    return [PackedTask(data, first) for data in others or own]


def unpack(element: Any) -> Any:
    if isinstance(element, PackedTask):
        common = hold("common", element.common, lambda: pickle.loads(_bytes(element.common)))
        return _TaskUnpickler(_bytes(element.own), common).load()
    return pickle.loads(_bytes(element)) if isinstance(element, Parcel) else element


def _store(job: Job, contents: Sequence[bytes]) -> list[Parcel]:
    path = job.scratch.write("parcel.bin", b"".join(contents)).path
    offsets = itertools.accumulate(map(len, contents), initial=0)
    return [
        Parcel(path, hashlib.sha256(data).digest(), offset, len(data))
        for data, offset in zip(contents, offsets, strict=False)
    ]


def _bytes(element: bytes | Parcel) -> bytes:
    if isinstance(element, bytes):
        return element
    with STORAGE.open(element.path) as file:
        file.seek(element.offset)
        data = file.read(element.size)
    if hashlib.sha256(data).digest() != element.sha256:
        raise SnmError(f"{element.path} was altered while in use. Rerun to resume.")
    return data


def _in_common(place: int) -> Any:
    """In a task's pickle, a call of this stands for an object that the tasks have in common."""
    raise AssertionError


class _TaskPickler(pickle.Pickler):
    def __init__(self, places: dict[int, tuple[int, Any]]) -> None:
        self._file, self._places = io.BytesIO(), places
        super().__init__(self._file)

    def dumps(self, task: Any) -> bytes:
        self.dump(task)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        is_large = isinstance(value, np.ndarray) and value.nbytes > _LARGE_ARRAY
        if not (is_large or isinstance(value, Runs | Manifest)):
            return NotImplemented
        return _in_common, self._places.setdefault(id(value), (len(self._places), value))[:1]


class _TaskUnpickler(pickle.Unpickler):
    def __init__(self, data: bytes, common: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._common = common

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _in_common.__name__):
            return self._common.__getitem__
        return super().find_class(module, name)
