"""These options say how the bytes of a file become words."""

import codecs
from dataclasses import dataclass

from snm.errors import SnmError


@dataclass(frozen=True)
class TextFormat:
    """It describes the format of text files. It belongs to a set of files, not to a model."""

    encoding: str | None = None
    field: str | None = None
    tag_field: str | None = None
    tags: bool = False
    tags_optional: bool = False
    """If true, a line with no tab has no tag. In training text such a line is an error."""
    drop_ids: str | None = None
    """It says where each line has an utterance id to drop: "first" or "last"."""
    lines_apart: bool = False
    """Each line, or each record, ends in one DOCUMENT_END, so that results can be matched to it."""
    is_verbatim: bool = False
    """If true, text is read as KenLM's lmplz reads it. Each byte is a character, and nothing is
    guessed from the content. Every line is a sentence, even an empty one, and only a line's end
    ends it. `<s>`, `</s>` and `<unk>` in the text are errors."""
    skips_marks: bool = False
    """If true, those marks in verbatim text are white space instead of errors."""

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
        if self.drop_ids not in (None, "first", "last"):
            raise SnmError(f"--drop-ids {self.drop_ids} is no place. Give first or last.")
        if self.drop_ids and self.tag_field:
            raise SnmError("--drop-ids cannot go with --tag-field. Give the ids a field too.")
