"""Read the labels of an acoustic model or a tokenizer, in the order of their ids.

A file has one label on each line, alone or with its number or score; or it is JSON: a list, Hugging
Face's `vocab.json` or `tokenizer.json`, or pyctcdecode's `alphabet.json`.
"""

import json
import os
import re
from typing import Any

from snm.errors import SnmError
from snm.text.file_bytes import read_bytes, read_lines


def read_labels(path: str, encoding: str | None = None, columns: int | None = None) -> list[str]:
    """Read the labels, plus tokens that tokenizer files beside them add, up to `columns`."""
    lines, settings = list(read_lines(path, encoding)), json_beside(path, "tokenizer_config.json")
    try:
        own = json_labels("\n".join(lines), settings.get("target_lang"))
        added = settings.get("added_tokens_decoder", {})
        more = {token_of(added, number): int(number) for number in added}
        more |= json_beside(path, "added_tokens.json")
    except (ValueError, RecursionError):
        own, more, settings = _listed(lines, columns), {}, {}
    if not own:
        raise SnmError(
            f"{path} lists no labels. Give one on each line, or a vocab.json for one language."
        )
    if isinstance(own, list) and (not more or len(own) == columns):
        return own
    own = own if isinstance(own, dict) else {label: i for i, label in enumerate(own)}
    ids = own if len(own) == columns else more | own
    if sorted(ids.values()) != list(range(len(ids))):
        raise SnmError(f"The ids in {path} are not 0 to {len(ids) - 1}. Give each label its own.")
    # A tokenizer appends the marks that its vocabulary lacks.
    marks = (token_of(settings, f"{name}_token") for name in ("bos", "eos", "unk", "pad"))
    labels = list(dict.fromkeys([*sorted(ids, key=ids.__getitem__), *filter(None, marks)]))
    return labels[: max(columns or len(labels), len(own))]


def json_labels(text: str, language: str | None = None) -> list[str] | dict[str, int]:
    """Returns labels in order or with ids, or none for other JSON. Text that is no JSON raises."""
    value = json.loads(text)
    for key in ("model", "vocab", "labels", language):
        if isinstance(value, dict) and isinstance(value.get(key), dict | list):
            value = value[key]
    if isinstance(value, list):  # A unigram model lists each label with its score.
        labels = [each[0] if isinstance(each, list) and each else each for each in value]
        return labels if all(isinstance(label, str) for label in labels) else []
    return value if isinstance(value, dict) and {*map(type, value.values())} == {int} else []


def token_of(settings: dict[str, Any], key: str) -> str:
    value = settings.get(key)
    return (value.get("content") if isinstance(value, dict) else value) or ""


def json_beside(path: str, name: str) -> dict[str, Any]:
    """Read the JSON object `name` from the folder of `path`. A missing file gives an empty one."""
    path = os.path.join(os.path.dirname(path), name)
    try:
        content = json.loads(b"".join(read_bytes(path))) if os.path.isfile(path) else {}
    except ValueError:
        raise SnmError(f"{path} is not JSON. Give the files that the tokenizer saved.") from None
    return content if isinstance(content, dict) else {}


def _listed(lines: list[str], columns: int | None) -> list[str] | dict[str, int]:
    """An empty line or a space can be a label, so those at the end stay if they have columns."""
    filled = [line.rstrip(" \t") for line in lines if line.strip(" \t")]
    pairs = [re.fullmatch(r"(.+?)[ \t]+(\d+)", line) for line in filled]
    if pairs and all(pairs):
        return {pair[1]: int(pair[2]) for pair in pairs if pair}
    if filled and all("\t" in line for line in filled):  # SentencePiece appends scores.
        return [line.partition("\t")[0] for line in filled]
    while len(lines) > (columns or len(lines)) and not lines[-1].strip(" \t"):
        lines = lines[:-1]
    bare = [line.rstrip(" \t") or line[:1] for line in lines]
    return bare if len(set(bare)) == len(set(lines)) else lines
