"""A draft is a hidden file that becomes an output once it is whole.

A writer holds a lock on its draft, which ends with its process. So a draft that can be locked was
left by a killed run, and the next writer of that output deletes it.
"""

import contextlib
import fcntl
import os
import re
import time
import uuid
from collections.abc import Iterator

_DRAFT = re.compile(r"(\..*-)[0-9a-f]{12}\.partial", re.DOTALL)
_LONGEST_NAME = 200
"""A draft keeps this many bytes of the output's name, since a file's name has 255 at most."""
_IDLE_SECONDS = 24 * 3600
"""After so long with no write, any writer in the folder deletes it. Locks alone cannot tell, since
some file systems have none, and others keep them to one host."""

_open: set[str] = set()
"""These are this process's drafts. On NFS its own locks would not keep it from deleting them."""


def draft_name(name: str) -> str:
    return f"{_start(name)}{uuid.uuid4().hex[-12:]}.partial"


def _start(name: str) -> str:
    return f".{os.fsencode(name)[:_LONGEST_NAME].decode(errors='ignore')}-"


@contextlib.contextmanager
def new_draft(target: str, content: str | None = None) -> Iterator[str]:
    """Yield the path of a file beside the target. It is deleted unless it was renamed.

    The file is empty, or else a hard link to `content`.
    """
    folder, name = os.path.split(target)
    delete_abandoned(folder, name)
    while True:
        draft = os.path.join(folder, draft_name(name))
        _open.add(draft)
        try:
            if content:
                os.link(content, draft)
            with open(draft, "rb" if content else "xb") as held:
                with contextlib.suppress(OSError):
                    fcntl.flock(held, fcntl.LOCK_EX)
                if os.path.exists(draft):  # Another writer may delete it before it is locked.
                    yield draft
                    return
        finally:
            _open.remove(draft)
            with contextlib.suppress(OSError):
                os.remove(draft)


def delete_abandoned(folder: str, output: str | None = None) -> None:
    """Delete the drafts whose writers are gone: this output's, or with None all in the folder."""
    with contextlib.suppress(OSError):
        for match in filter(None, map(_DRAFT.fullmatch, os.listdir(folder))):
            if (path := os.path.join(folder, match[0])) not in _open:
                with contextlib.suppress(OSError):
                    _delete_unless_held(path, output is None or match[1] == _start(output))


def delete_own() -> None:
    """Delete this process's drafts, when it must end before its writers have finished."""
    for path in list(_open):
        with contextlib.suppress(OSError):
            os.remove(path)


def _delete_unless_held(path: str, trusts_lock: bool) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError:
            trusts_lock = False
        if trusts_lock or time.time() - os.fstat(descriptor).st_mtime > _IDLE_SECONDS:
            os.remove(path)
    finally:
        os.close(descriptor)
