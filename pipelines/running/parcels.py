"""Send large elements by file, so that a cluster's shuffle sees only small ones.

The indexes of a corpus's runs grow with it. Flink fails on a record that outgrows a sort buffer,
and it makes one record of all the values of a key.
"""

import hashlib
import pickle
from dataclasses import dataclass
from typing import Any

from snm.errors import SnmError
from snm.storage import STORAGE
from snm_pipelines.running.job import Job

_INLINE = 1 << 18
"""The values of one key may take this many bytes before they are sent by file."""


@dataclass(frozen=True)
class Parcel:
    path: str
    sha256: bytes
    """This is a cryptographic hash, not a mere checksum, since unpickling runs code."""


def pack(job: Job, value: Any, sharing: int = 1) -> Any:
    """Returns the value if it is small, or else a `Parcel`. `sharing` values share its key."""
    if not job.retries:  # The local runner takes elements of any size.
        return value
    data = pickle.dumps(value)
    if len(data) * sharing <= _INLINE:
        return value
    return Parcel(job.scratch.write("parcel.bin", data).path, hashlib.sha256(data).digest())


def unpack(element: Any) -> Any:
    if not isinstance(element, Parcel):
        return element
    with STORAGE.open(element.path) as file:
        data = file.read()
    if hashlib.sha256(data).digest() != element.sha256:
        raise SnmError(f"{element.path} was altered while in use. Rerun to resume.")
    return pickle.loads(data)
