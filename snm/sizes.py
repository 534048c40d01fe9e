"""Parse and format sizes as users write them, such as `2M` entries or `4G` of memory."""

import re

from snm.errors import SnmError

_SIZE = re.compile(r"(\d+(?:\.\d+)?(?:e\d{1,2})?)\s*(?:([kmgt])i?)?b?", re.IGNORECASE)


def _parse(size: str | int, base: int, example: str) -> int:
    match = _SIZE.fullmatch(str(size).strip().replace("_", ""))
    if not match:
        raise SnmError(f"{size!r} is not a size. Write a number, or one such as {example}.")
    power = " kmgt".index((match[2] or " ").lower())
    return round(float(match[1]) * base**power)


def parse_count(size: str | int) -> int:
    """Parse a number of things, where k is 1,000."""
    return _parse(size, 1000, "500k or 2M")


def parse_bytes(size: str | int) -> int:
    """Parse a number of bytes, where k is 1,024."""
    return _parse(size, 1024, "512M or 4G")


def format_bytes(size: float) -> str:
    """Format a size as `parse_bytes` reads it, to one decimal."""
    for unit in ("B", "K", "M", "G"):
        if size < 1024:
            return f"{size:.0f}{unit}" if unit == "B" else f"{size:.1f}{unit}"
        size /= 1024
    return f"{size:.1f}T"
