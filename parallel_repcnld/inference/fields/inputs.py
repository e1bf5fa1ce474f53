"""What a model is given, where some of its parameters are fields at the user's points."""

from collections.abc import Sequence

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.fields.field_map import FieldMap


class FieldInputs:
    """Puts each field's values in place of its stretch of `size` parameters, given by its start."""

    def __init__(self, fields: Sequence[tuple[int, FieldMap]], size: int) -> None:
        self.maps = [each for _, each in fields]
        self._pieces: list[tuple[slice, slice, FieldMap | None]] = []
        self.size = done = 0
        for start, each in fields:
            self._add(slice(done, start), start - done, None)
            self._add(slice(start, done := start + each.law.size), each.size, each)
        self._add(slice(done, size), size - done, None)

    def _add(self, source: slice, count: int, field: FieldMap | None) -> None:
        self._pieces.append((source, slice(self.size, self.size + count), field))
        self.size += count

    def values(self, parameters: Array) -> Array:
        return np.concatenate(
            [
                field.values(parameters[source]) if field else parameters[source]
                for source, _, field in self._pieces
            ]
        )

    def pullback(self, parameters: Array, derivatives: Array) -> Array:
        rows = derivatives.reshape(-1, self.size)
        found = np.hstack(
            [
                field.pullback(parameters[source], rows[:, own]) if field else rows[:, own]
                for source, own, field in self._pieces
            ]
        )
        return found[0] if derivatives.ndim == 1 else found

    def mismatch(self) -> str:
        counts = ", ".join(f"{each.size:,} points for {each.law.name}" for each in self.maps)
        return (
            f"[parameters] gives it {self.size:,} values, with {counts}. Give one point for each "
            "value that the model takes, in its order."
        )
