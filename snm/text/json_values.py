"""Read JSON that is not one record a line: an array of any size, or records over several lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

from snm import limits

_START = re.compile(r'[\s\ufeff]*(\[\s*[]["{]|\{(.*[,[{])?[ \t]*\n)')
_GAP = re.compile(r"[\s\ufeff,]*")


def is_spread_json(head: str) -> bool:
    return bool(_START.match(head))


def read_values(blocks: Iterator[bytes]) -> Iterator[tuple[int, Any]]:
    """Yield (line, value) for each value, or each item of an array. Raises JSONDecodeError."""
    decoder, text, at, line, in_array = json.JSONDecoder(), "", 0, 1, False

    def extend() -> bool:
        """Double the buffered text, so that a long record is parsed only a few times."""
        nonlocal text, at
        parts, wanted = [text[at:]], len(text) - at
        while wanted >= 0 and (block := next(blocks, None)) is not None:
            parts.append(block.decode())
            wanted -= len(block)
        text, at = "".join(parts), 0
        return len(parts) > 1

    def fault(message: str, line: int) -> json.JSONDecodeError:
        error = json.JSONDecodeError(message, "", 0)
        error.lineno = line
        return error

    while at < len(text) or extend():
        gap = _GAP.match(text, at)
        assert gap is not None
        stop = gap.end()
        if stop == at < len(text) and text[at] == "[]"[in_array]:
            in_array, stop = not in_array, at + 1
        elif stop == at < len(text):
            try:
                value, stop = decoder.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                wrong = line + text.count("\n", at, getattr(error, "pos", at))
                if len(text) - at <= limits.RECORD_BYTES and extend():
                    continue
                if isinstance(error, json.JSONDecodeError) and error.pos < len(text) - 1:
                    raise fault("this is not JSON, or is cut short", wrong) from None
                raise fault("the record is cut short, or is too large", line) from None
            yield line, value
        line += text.count("\n", at, stop)
        at = stop
    if in_array:
        raise fault("the array is cut short", line)
