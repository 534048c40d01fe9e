"""How a model spells its words."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast

Split: TypeAlias = Literal["unicode", "ascii"]

SEPARATOR = {"unicode": re.compile(r"[\s\0\ufeff]"), "ascii": re.compile(r"[\0\t\n\r ]")}
"""What stands between words. "ascii" is what KenLM's `lmplz` splits at."""


@dataclass(frozen=True)
class Spelling:
    """Where words end, and what is done to each. A model stores this, and scores by it."""

    lowercase: bool = False
    normalize: str | None = None
    split: Split = "unicode"

    def words(self, text: str) -> list[str]:
        """As they are written. For short texts; the tokenizer splits long ones alike."""
        return list(filter(None, SEPARATOR[self.split].split(text)))

    def __bool__(self) -> bool:
        """Whether it changes any word."""
        return self.lowercase or self.normalize is not None

    @property
    def respeller(self) -> Callable[[str], str] | None:
        """The call itself, or None if it changes no word, for loops that cannot afford to ask."""
        return self.__call__ if self else None

    def __call__(self, word: str) -> str:
        if self.lowercase:
            word = word.lower()
        if self.normalize:
            word = unicodedata.normalize(cast(Any, self.normalize.upper()), word)
        return word
