"""Find and drop utterance ids, which start a line in Kaldi and end it in Sphinx."""

import itertools
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

_SPACES = {"ascii": r" \t\x00\x{feff}", "unicode": r" \t\x00\x{feff}\v\f\x1c-\x1f\x85\pZ"}
_PATTERNS = {
    "first": r"(?m)^[{0}]*(?:\d+:(\pL)|[^{0}\n]+[ \t]?)",
    "last": r"(?m)()(?:\([^()\n]*\)|[^{0}\n]+)[{0}]*$",
}
_LAST = re.compile(r"(.*)\(([^()\s]+)( -?\d+)?\)\s*")
_AMOUNT = re.compile(r"\W?\d{1,3}((,\d{3})+|\.\d\d?)\W?")
_MOST = 0.9


def drop_ids(lines: bytes, side: str, tagged: bool, split: str) -> bytes:
    """Drop the id of each whole line. A mark replaces it, lest an empty line end a document."""
    mark = "" if tagged else " <s> "
    text = pa.array([lines], pa.large_binary()).view(pa.large_string())
    pattern = _PATTERNS[side].format(_SPACES[split])
    return pc.replace_substring_regex(text, pattern, rf"{mark}\1")[0].as_buffer().to_pybytes()


def split_last(line: str) -> tuple[str, str] | None:
    """Returns the id and the words of `words (id)`."""
    match = _LAST.fullmatch(line)
    return (match[2], match[1]) if match else None


def find_ids(lines: Sequence[str]) -> tuple[str, str] | None:
    """Returns the side on which these lines have ids, and one of them."""
    rows = [words for line in lines if (words := line.split())]
    if len(rows) < 2 or sum(len(words) > 1 for words in rows) < len(rows) / 2:
        return None
    closing = [found[0] for line in lines if (found := split_last(line))]
    if len(set(closing)) >= _MOST * len(rows) and _are_coded(closing):
        return "last", f"({closing[0]})"
    for side, ordered in (("first", rows), ("last", [words[::-1] for words in rows])):
        if _start_with_ids(ordered, numbers=side == "first"):
            return side, ordered[0][0]
    return None


def could_be_ids(lines: Sequence[str], side: str) -> bool:
    """Test for ids far more leniently than `find_ids`, for text that is said to have them."""
    ends = [words[0 if side == "first" else -1] for line in lines if (words := line.split())]
    return sum(word.rstrip(".?!,").replace("'", "").isalpha() for word in ends) <= len(ends) / 2


def _are_coded(words: Sequence[str]) -> bool:
    coded = [word for word in words if re.search(r"\d|\w[-_]\w", word)]
    return sum(not _AMOUNT.fullmatch(word) for word in coded) >= _MOST * len(words)


def _start_with_ids(rows: Sequence[Sequence[str]], numbers: bool) -> bool:
    firsts = [words[0] for words in rows]
    are_names = len(set(firsts)) > 2 and all(re.search(r"[^\W\d][_-]?\d", w) for w in firsts)
    if not (are_names or (len(set(firsts)) >= _MOST * len(rows) and _are_coded(firsts))):
        return False
    if len(rows) < 4 and not all(re.fullmatch(r"[\w/-]*\d[\w/-]*(\.\w+)?|\d\W", w) for w in firsts):
        return False
    counted = [int(m[1]) for word in firsts if (m := re.fullmatch(r"\W?(\d{1,18})\W?", word))]
    if len(counted) >= _MOST * len(rows):
        steps = [after - before for before, after in itertools.pairwise(counted)]
        is_counting = len(rows) > 2 and steps.count(1) >= _MOST * len(steps)
        if numbers and is_counting and len(rows) > 9:
            return True
        is_rising = len(rows) > 4 and sum(step > 0 for step in steps) >= _MOST * len(steps)
        if not numbers or not (is_counting or is_rising or min(map(len, firsts)) > 5):
            return False
    # Where the other words look the same, they are all just words: digits, or w1 w2 w3.
    shapes = {re.sub(r"\d+", "0", word) for word in firsts}
    others = [word for words in rows for word in words[1:4]]
    return sum(re.sub(r"\d+", "0", word) in shapes for word in others) < len(others) / 2
