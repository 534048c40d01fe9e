"""How bytes become words."""

import codecs
import unicodedata
from dataclasses import dataclass
from typing import Any, cast

from snm.errors import SnmError


@dataclass(frozen=True)
class TextFormat:
    """What the files are. This belongs to a set of files, not to a model."""

    encoding: str | None = None
    field: str | None = None
    tag_field: str | None = None
    tags: bool = False
    tags_optional: bool = False
    """A line with no tab has no tag. In training text it is taken for a mistake."""

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
                "a".encode(self.encoding)
            except LookupError:
                raise SnmError(
                    f"--encoding {self.encoding} is not known. Try cp1252, latin-1 or utf-16-le."
                ) from None
        if self.tag_field and not self.field:
            raise SnmError("--tag-field needs --field, which names the field that holds the text.")


@dataclass(frozen=True)
class Spelling:
    """What is done to each word. A model stores this, and applies it when it scores."""

    lowercase: bool = False
    normalize: str | None = None

    def __bool__(self) -> bool:
        return self.lowercase or self.normalize is not None

    def __call__(self, word: str) -> str:
        if self.lowercase:
            word = word.lower()
        if self.normalize:
            word = unicodedata.normalize(cast(Any, self.normalize.upper()), word)
        return word
