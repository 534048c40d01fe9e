"""Sort a call's keyword arguments into the model's settings, the text's form, and the execution."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from snm.errors import SnmError, did_you_mean
from snm.text.options import TextFormat
from snm_pipelines.running.runner import Execution

_EXECUTION = [field.name for field in dataclasses.fields(Execution)]
_FORM = ["encoding", "field", "tag_field"]


class Options(NamedTuple):
    settings: dict[str, Any]
    text: dict[str, Any]
    execution: Execution

    @classmethod
    def of(
        cls, given: Mapping[str, Any], settings: Collection[str] = (), reads_text: bool = True
    ) -> "Options":
        """None stands for an argument that was left out."""
        groups = settings, _FORM if reads_text else [], _EXECUTION
        known = [name for group in groups for name in group]
        for name in given:
            if name not in known:
                cure = did_you_mean(name, [name for name in known if not name.startswith("_")])
                raise SnmError(f"`{name}` is not an option here. {cure}")
        chosen, text, execution = (
            {name: given[name] for name in group if given.get(name) is not None} for group in groups
        )
        return cls(chosen, text, Execution(**execution))

    def form(self, tags: bool) -> TextFormat:
        """A model with tags reads them from the tag field, or else from the start of each line."""
        return TextFormat(
            **self.text,
            tags=bool(self.text.get("tag_field")) or (tags and "field" not in self.text),
        )
