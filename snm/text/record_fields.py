"""Find a record's field by name or number, and guess which one holds the text."""

import re
from collections.abc import Mapping, Sequence

from snm.errors import did_you_mean

TEXT_NAMES = frozenset(
    f"{prefix}{name}"
    for name in ("text", "sentence", "sentences", "transcript", "transcription", "words", "wrd")
    for prefix in ("", "normalized_", "raw_")
)
_PATH = re.compile(r"^(/|\w+://)|\.[a-z]\w{1,3}$")


def find_field(field: str, names: Sequence[str], count: int, kind: str = "column") -> int:
    """Returns a field's index among `count` fields, which may lack names. Raises ValueError."""
    if field in names:
        return names.index(field)
    if field.isdecimal() and len(field) < 10 and 1 <= int(field) <= count:
        return int(field) - 1
    if field.isdecimal() or not names:
        cure = f"Give its number, from 1 to {count}."
    else:
        alike = [name for name in names if name.lower() == field.lower()]
        cure = f"Did you mean {alike[0]}?" if alike else did_you_mean(field, names)
    raise ValueError(f"there is no {kind} {field}. {cure}")


def likely_text(fields: Mapping[str, Sequence[str]]) -> str:
    """Returns the name of the field whose values look most like sentences."""

    def weight(name: str) -> tuple[bool, int]:
        prose = sum(
            sum(map(str.isalpha, value))
            for value in set(fields[name])
            if not _PATH.search(value) and (" " in value or value.isalpha() or not value.isascii())
        )
        return name.lower() in TEXT_NAMES and any(fields[name]), prose

    return max(reversed(list(fields)), key=weight)
