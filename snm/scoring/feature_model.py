"""A stored model that is more than n-grams, and has an index."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from snm.compiled import Array, entry_point
from snm.errors import BadArgument, SnmError
from snm.scoring.feature_index import FeatureIndex
from snm.scoring.feature_steps import FeatureWalk, Stepper, score_last
from snm.scoring.language_model import FOREIGN_STATE, NEVER_PREDICTED, Rescorer
from snm.scoring.look_up import TableReader
from snm.scoring.recalled import Recaller
from snm.scoring.snm_model import SnmModel
from snm.scoring.walks import Walk
from snm.storage import Storage
from snm.tables.manifest import Manifest
from snm.text.blocks import Events
from snm.text.ids import BEGIN, END, UNKNOWN

_ID, _ID_BYTES = np.dtype("<u4"), 4
_BEGIN = BEGIN.to_bytes(_ID_BYTES, "little")


class FeatureSums(SnmModel):
    """Takes the sums of counted rows from the index. All that a version 1 cache allows."""

    def __init__(self, storage: Storage, manifest: Manifest, features: FeatureIndex) -> None:
        super().__init__(storage, manifest)
        self._features = features

    def _add_rows(self, readers: list[TableReader], events: Events) -> Array:
        assert readers is self._readers
        return self._features.sums(events)

    def _rescorer(self, events: Events) -> Rescorer:
        return super(SnmModel, self)._rescorer(events)


class FeatureModel(FeatureSums):
    """`step` is one call of compiled code. A state is the ids as bytes, a tag and a mark."""

    _recaller: Recaller | None

    def start(self, bos: bool = True, *, tag: str | None = None) -> Any:
        return _BEGIN * bool(bos), self._tag_number(tag), self._mark

    def step(self, state: Any, word: str) -> tuple[float, Any]:
        call, stepper, find, size = self._stepping
        if type(word) is not str:
            word = self._word(word)
        number = find(self._spelling(word) if self._spelling else word, UNKNOWN)
        if number == BEGIN:
            raise SnmError(NEVER_PREDICTED)
        if number == UNKNOWN and self._splitter and self.word_ids(word) != [UNKNOWN]:
            return self._step_pieces(state, word)
        try:
            ids, tag, mark = state
            if type(ids) is not bytes or mark != self._mark or not 0 <= tag <= len(self.tags):
                raise ValueError
            ids += number.to_bytes(_ID_BYTES, "little")
            log10 = call(stepper, np.frombuffer(ids, _ID), tag, size)
        except (TypeError, ValueError):
            raise BadArgument(FOREIGN_STATE) from None
        if number == END:
            ids = ids + _BEGIN if self._sees_documents else _BEGIN
        return log10, (ids[max(len(ids) - _ID_BYTES * self._reach, 0) :], tag, mark)

    def _walk(self, before: Array, tag: str | None) -> Walk:
        number, size = self._tag_number(tag), len(self._vocabulary)
        return FeatureWalk(before, self._reach, size, number, self._features, self._recaller)

    @cached_property
    def _stepping(self) -> tuple[Callable[..., float], Stepper, Any, int]:
        stepper = Stepper.of(self._features, self._recaller)
        call = entry_point(score_last, stepper, np.frombuffer(_BEGIN, _ID), 0, 0)
        return call, stepper, self._vocabulary.index.get, len(self._vocabulary)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stepping"}
