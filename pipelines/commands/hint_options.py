"""`decode` and `rescore` share these options, which name phrases that are likely to be said."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from snm.errors import SnmError, warn_of
from snm.recognition.lists.hint_files import read_hints
from snm.recognition.lists.weights import Weights
from snm.scoring.hints import Hint, check_strength


class HintOptions(NamedTuple):
    hints: str | None = None
    sources: str | None = None
    translation_table: str | None = None
    dev_hints: str | None = None
    dev_sources: str | None = None
    hint_strength: float | None = None
    hint_base: float | None = None

    def checked(self) -> "HintOptions":
        if bool(self.sources or self.dev_sources) != bool(self.translation_table):
            raise SnmError("--sources and --translation-table go together. Give both.")
        check_strength(self.weights.get("hint_strength", 1), self.weights.get("hint_base", 1))
        return self

    @property
    def files(self) -> list[str | None]:
        return list(self[:5])

    @property
    def weights(self) -> dict[str, Any]:
        given = {"hint_strength": self.hint_strength, "hint_base": self.hint_base}
        return {name: value for name, value in given.items() if value is not None}

    def report(self, weights: Weights) -> dict[str, float]:
        used = {"hint_strength": weights.hint_strength} if any(self.files) else {}
        return used | ({"hint_base": weights.hint_base} if self.translation_table else {})

    def read(self, names: Sequence[str], encoding: str | None) -> dict[str, list[Hint]]:
        found = read_hints(names, self.hints, self.sources, self.translation_table, encoding)
        if not found and (path := self.hints or self.sources):
            warn_of(f"{path} names no utterance. Start each line with an id, or with * for all.")
        return found

    def read_dev(self, names: Sequence[str], encoding: str | None) -> dict[str, list[Hint]]:
        files = self.dev_hints or self.hints, self.dev_sources or self.sources
        found = read_hints(names, *files, self.translation_table, encoding) if names else {}
        if names and not found and any(files):
            warn_of("No development utterance has hints, so their strength is not tuned.")
        return found
