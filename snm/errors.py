"""These are the exceptions and the warning that users are meant to see."""

import difflib
import errno
import warnings
from collections.abc import Iterable


class SnmError(Exception):
    """It reports a fault in the input, settings or environment, with its cause and its cure."""


class SnmWarning(UserWarning):
    """It reports an input that was accepted, but is probably not what was meant."""


def warn_of(*messages: str) -> None:
    """Issue warnings. Beam jobs do not use this, since their warnings travel in the manifest."""
    for message in messages:
        warnings.warn(message, SnmWarning, stacklevel=3)


class ClosedPipe(SnmError):
    """The reader of an output has stopped, as `head` does. A command then ends in silence."""


class BadArgument(SnmError, ValueError):
    """A call was given a state, an id or an array that cannot be meant for it."""


class DiskFull(SnmError):
    """The disk is full. A run that has a work folder adds advice on how to move that folder."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Returns a sentence that suggests the nearest known name, or else lists them all."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(names)}."


def from_os_error(error: OSError, path: str | None = None) -> SnmError:
    """Restate a failure of the file system as an error that says how to cure it."""
    if error.errno == errno.EPIPE:
        return ClosedPipe("The output's reader has stopped. Check the program that reads it.")
    cures = {
        errno.ENOSPC: "Free some space, or write to a larger disk.",
        errno.EDQUOT: "Free some quota, or write to a larger disk.",
        errno.EFBIG: "Raise the limit on file size.",
        errno.EROFS: "Choose a folder that can be written.",
        errno.EACCES: "Change its permissions or choose another path.",
        errno.EPERM: "Change its permissions or choose another path.",
    }
    place = path or error.filename
    cause = error.strerror or str(error)
    cure = cures.get(error.errno or 0, "Check the path.")
    kind = DiskFull if error.errno in (errno.ENOSPC, errno.EDQUOT) else SnmError
    return kind(f"{place}: {cause}. {cure}" if place else f"{cause}. {cure}")
