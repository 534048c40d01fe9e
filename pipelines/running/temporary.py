"""Make a local folder for work that cannot be resumed, and so is never left behind."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator

from snm.errors import SnmError


@contextlib.contextmanager
def temporary_folder(parent: str, prefix: str = "") -> Iterator[str]:
    """Yield a new folder that is deleted afterwards.

    It goes even if this process is killed, or a task outlives a failure and writes again.

    For that, a shell waits for the end of a pipe that only this process holds.
    """
    try:
        folder = os.path.abspath(tempfile.mkdtemp(prefix=f"{prefix}snm-work-", dir=parent))
    except OSError as error:
        raise SnmError(
            f"Temporary files cannot go in {parent}: {error.strerror}. Choose another folder."
        ) from None
    theirs, ours = os.pipe()
    try:
        sweeper = subprocess.Popen(
            ["/bin/sh", "-c", 'read _; command -p rm -rf -- "$0"', folder],
            stdin=theirs,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        yield folder
    finally:
        os.close(theirs)
        shutil.rmtree(folder, ignore_errors=True)
    os.close(ours)
    sweeper.wait()
