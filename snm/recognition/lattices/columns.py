"""Parse the fields of a text as columns, since a lattice may have millions of lines."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snm.errors import SnmError
from snm.kernels.compiled import Array

WRITE_AGAIN = "Write or copy it again."
_LARGEST_SCORE = 1e30


class Column(NamedTuple):
    path: str
    values: pa.Array
    lines: Array
    """This holds the line number of each value, counted from 0."""

    @classmethod
    def of(cls, text: bytes, path: str) -> "Column":
        """Return all whitespace-separated fields of the text."""
        lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
        fields = pc.ascii_split_whitespace(lines)
        every = cls(path, fields.flatten(), pc.list_parent_indices(fields).to_numpy())
        return every.choose(np.flatnonzero(pc.binary_length(every.values).to_numpy()))

    def choose(self, which: Array) -> "Column":
        return Column(self.path, self.values.take(which), self.lines[which])

    def split(self, separator: str, fault: str) -> tuple["Column", "Column"]:
        """Return the parts before and after the first separator in each value."""
        parts = pc.split_pattern(self.values, separator, max_splits=1)
        self.require(pc.list_value_length(parts).to_numpy() == 2, fault)
        before, after = (self._replace(values=pc.list_element(parts, i)) for i in (0, 1))
        return before, after

    def matches(self, pattern: str) -> Array:
        return pc.match_substring_regex(self.values, pattern).to_numpy(zero_copy_only=False)

    def distinct(self) -> tuple[list[str], Array]:
        """Return the distinct values, and each value's index among them."""
        encoded = self.values.dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def nodes(self) -> Array:
        try:
            return self.values.cast(pa.uint32()).to_numpy().astype(np.int64)
        except pa.ArrowInvalid:
            self.require(self.matches(r"^\d{1,9}$"), "is no node's number")
            raise

    def numbers(self, infinity: float = np.nan) -> Array:
        """Parse scores. `infinity` is the one infinite value allowed, for an impossible arc."""
        try:
            numbers = self.values.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            numbers = np.array(list(map(number_or_nan, self.values.to_pylist())))
        self.require((np.abs(numbers) < _LARGEST_SCORE) | (numbers == infinity), "is no score")
        return numbers

    def require(self, holds: Array, fault: str, cure: str = WRITE_AGAIN) -> None:
        if not holds.all():
            first = int(np.argmin(holds))
            value = self.values[first].as_py()[:40]
            raise SnmError(f"{self.path}, line {self.lines[first] + 1}: {value!r} {fault}. {cure}")


def number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
