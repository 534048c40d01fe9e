"""Find emissions or lattices, and the labels of their columns. Arrays are read when needed."""

import contextlib
import json
import os
import re
import threading
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from snm.compiled import Array
from snm.errors import SnmError
from snm.recognition.lattices.files import lattice_files, read_lattices
from snm.storage import LocalStorage
from snm.text.decoding import read_lines

LABELS = "labels"
_BESIDE = "labels.txt", "tokens.txt", "vocab.json"


class Arrays(Mapping[str, Array]):
    """Of an `.npz` archive, one `.npy` file, or a folder of those."""

    def __init__(self, path: str) -> None:
        self._path, self._lock = path, threading.Lock()
        self._archive: Any = None
        if os.path.isdir(path) or path.endswith(".npy"):
            files = sorted(Path(path).glob("*.npy")) if os.path.isdir(path) else [Path(path)]
            self._places = {file.stem: str(file) for file in files}
        else:
            with _reading(path):
                self._archive = np.lib.npyio.NpzFile(cast(Any, path))
            self._places = dict.fromkeys(self._archive.files, path)

    def labels(self, encoding: str | None) -> list[str] | None:
        if LABELS in self._places:
            labels = self[LABELS].ravel()
            if labels.dtype.kind not in "US":
                raise SnmError(f"The labels in {self._path} are no strings. Give --labels.")
            return [
                s.decode(errors="replace") if isinstance(s, bytes) else s for s in labels.tolist()
            ]
        beside = (os.path.join(self._path, name) for name in _BESIDE)
        path = next(filter(os.path.isfile, beside), None)
        return read_labels(path, encoding, self.columns) if path else None

    @property
    def columns(self) -> int | None:
        """Of the first utterance."""
        return next((self[name].shape[-1] for name in self if self[name].ndim), None)

    def __getitem__(self, name: str) -> Array:
        with _reading(self._places[name]), self._lock:
            array = np.load(self._places[name]) if self._archive is None else self._archive[name]
        return np.asarray(array)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._places if name != LABELS)

    def __len__(self) -> int:
        return len(self._places) - (LABELS in self._places)


def read_utterances(path: str, symbols: str | None, encoding: str | None) -> Mapping[str, Any]:
    """`symbols` is the table for the ids in Kaldi's lattices."""
    utterances: Mapping[str, Any] = {}
    if _holds_arrays(path):
        utterances = Arrays(path)
    elif not os.path.isdir(path) or lattice_files(path, encoding):
        if not symbols:
            beside = Path(path if os.path.isdir(path) else os.path.dirname(path), "phones.txt")
            symbols = str(beside) if beside.is_file() else None
        utterances = {
            each.id: each for each in read_lattices(path, words=symbols, encoding=encoding)
        }
    if not utterances:
        raise SnmError(
            f"{path} holds no utterances. Give an .npz file or a folder of .npy files, with an "
            "array for each, or lattices."
        )
    return utterances


def find_labels(
    utterances: Mapping[str, Any],
    development: Mapping[str, Any],
    path: str | None,
    lexicon: str | None,
    encoding: str | None,
) -> list[str] | None:
    """None for lattices with a lexicon, whose own labels they may have left out."""
    if development and isinstance(utterances, Arrays) != isinstance(development, Arrays):
        raise SnmError("One set is of lattices and the other of emissions. Tune on the same kind.")
    if not isinstance(utterances, Arrays):
        lattices = [*utterances.values(), *development.values()]
        return None if lexicon else sorted({s for lattice in lattices for s in lattice.words})
    if path:
        return read_labels(path, encoding, utterances.columns)
    sets = [each for each in (utterances, development) if isinstance(each, Arrays)]
    found = list(filter(None, (each.labels(encoding) for each in sets)))
    if not found:
        raise SnmError("The emissions have no array named labels. List them with --labels.")
    if found[0] != found[-1]:
        raise SnmError("The two sets have different labels. Make both with one acoustic model.")
    return found[0]


def read_labels(path: str, encoding: str | None, columns: int | None = None) -> list[str]:
    """One on each line, alone or with its number; or JSON, as a list or Hugging Face's vocab."""
    lines = list(read_lines(LocalStorage(), path, encoding))
    try:
        value = json.loads("\n".join(lines))
    except (ValueError, RecursionError):
        value = _listed(lines, columns)
    if isinstance(value, dict) and isinstance(value.get(LABELS), list):
        value = value[LABELS]
    if isinstance(value, dict) and all(type(number) is int for number in value.values()):
        if sorted(value.values()) != list(range(len(value))):
            raise SnmError(f"The labels of {path} are not numbered 0, 1, 2 and so on. List all.")
        value = sorted(value, key=value.__getitem__)
    if not (value and isinstance(value, list) and all(isinstance(s, str) for s in value)):
        raise SnmError(f"{path} lists no labels. Give one on each line, in the columns' order.")
    return value


def _listed(lines: list[str], columns: int | None) -> list[str] | dict[str, int]:
    """An empty line or a space can be a label, so those at the end stay if they have columns."""
    filled = [line.rstrip(" \t") for line in lines if line.strip(" \t")]
    pairs = [re.fullmatch(r"(.+?)[ \t]+(\d+)", line) for line in filled]
    if pairs and all(pairs):
        return {pair[1]: int(pair[2]) for pair in pairs if pair}
    if filled and all("\t" in line for line in filled):  # SentencePiece's scores.
        return [line.partition("\t")[0] for line in filled]
    while len(lines) > (columns or len(lines)) and not lines[-1].strip(" \t"):
        lines = lines[:-1]
    bare = [line.rstrip(" \t") or line[:1] for line in lines]
    return bare if len(set(bare)) == len(set(lines)) else lines


def _holds_arrays(path: str) -> bool:
    if os.path.isdir(path):
        return any(Path(path).glob("*.npy"))
    return path.endswith((".npz", ".npy")) or (os.path.isfile(path) and zipfile.is_zipfile(path))


@contextlib.contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise SnmError(
            f"{path} cannot be read: {str(error).rstrip('.')}. "
            "Save plain arrays, of numbers or strings, with numpy.save or numpy.savez."
        ) from None
