"""Name a worker, and tell whether it runs the same snm as the driver."""

import functools
import hashlib
import os
import socket
from pathlib import Path

import snm

OTHER_VERSION = (
    "A worker has another version of snm than this command, or none. "
    "Install the same on every machine, and restart the workers."
)


def worker_name() -> str:
    return f"{socket.gethostname()}, process {os.getpid()}"


@functools.cache
def source_version() -> str:
    """Returns a hash of the source, since tasks exchange more than a release keeps stable."""
    digest = hashlib.sha256()
    for package in (Path(snm.__file__).parent, Path(__file__).parents[1]):
        for path in sorted(package.rglob("[!.]*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
