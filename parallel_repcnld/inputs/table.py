"""What the readers of text and of binary files have in common."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError

MAX_ROWS = 1_000_000
MAX_CELLS = 25_000_000


@dataclass(frozen=True)
class Table:
    """Columns are converted on request, so that those holding labels never are."""

    height: int
    width: int
    names: list[str] | None
    header_place: str
    place: Callable[[int], str]
    holds_numbers: Callable[[int], bool]
    convert: Callable[[list[int]], Array]

    def numbers(self, columns: list[int] | None = None) -> Array:
        """These columns, or all of them, as a matrix of finite numbers."""
        matrix = self.convert(list(range(self.width)) if columns is None else columns)
        finite = np.isfinite(matrix)
        if not finite.all():
            row, column = np.unravel_index(finite.argmin(), finite.shape)
            raise InputError(
                f"{self.place(int(row))}: {matrix[row, column]} is not a finite number. "
                "Correct it or delete the row."
            )
        return matrix


def check_size(source: object, height: int, width: int = 1) -> None:
    if max(height, width) > MAX_ROWS or height * width > MAX_CELLS:
        raise InputError(
            f"{source} is over the limit of {MAX_ROWS:,} rows or columns, or {MAX_CELLS:,} "
            "cells. Thin or average the data."
        )
