"""Fingerprint the code that a kernel is compiled from."""

import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^(?:from (snm[\w.]*) import (\([^)]*|.*)|import (snm[\w.]*))", re.MULTILINE)


@functools.cache
def fingerprint(path: str) -> str:
    """Hash the contents of this file and its `sources`, wherever they are installed."""
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in sources(path)))).hexdigest()


def sources(path: str) -> set[Path]:
    """Returns the file, and every file of snm that its global names can come from."""
    found: set[Path] = set()
    waiting = {Path(path)}
    while waiting:
        found |= waiting
        waiting = {other for file in waiting for other in _read(file)[1]} - found
    return found


@functools.cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """Returns a file's hash and imports. A parser would add a tenth of a second to every start."""
    text, modules = file.read_bytes(), []
    for package, names, module in _IMPORT.findall(text):
        modules.append(package or module)
        modules += (b"%s.%s" % (package, name) for name in re.findall(rb"\w+", names))
    stems = (module.decode().replace(".", "/") for module in modules)
    files = (_ROOT / f"{stem}{end}" for stem in stems for end in (".py", "/__init__.py"))
    return hashlib.sha256(text).digest(), [file for file in files if file.is_file()]
