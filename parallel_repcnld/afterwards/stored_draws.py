"""Evenly spaced draws of a result's answer, with what the run knew at each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.statistics import draws
from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.result import Result

FEWEST_DRAWS = 8


class StoredDraws(NamedTuple):
    """Chain after chain, so that neighbours are as correlated as they were."""

    result: Result
    chains: NDArray[np.intp]
    numbers: NDArray[np.intp]  # in its chain

    @classmethod
    def of(cls, result: Result, most: int) -> "StoredDraws":
        spacing = result.contents.spacing(draws.whole_name(result))
        with_readings = math.lcm(spacing, result.contents.spacing(schema.PREDICTIONS))
        if result.chains * schema.rows(result.draws, with_readings) >= most:
            spacing = with_readings
        each = schema.rows(result.draws, spacing)
        if (count := result.chains * each) < FEWEST_DRAWS:
            raise InputError(
                f"{result.path} has {count} whole draws, and an answer needs {FEWEST_DRAWS}. "
                "Continue the run with --resume, and more --steps or --solves."
            )
        chains, rows = np.divmod(np.arange(min(most, count)) * count // min(most, count), each)
        return cls(result, chains, rows * spacing)

    def read(self, name: str) -> Array:
        """A row for each. It is NaN for a draw that the variable does not keep."""
        rows, gaps = np.divmod(self.numbers, self.result.contents.spacing(name))
        found = self.result.read_rows(name, self.chains, rows).astype(float)
        found[gaps > 0] = np.nan
        return found

    def xi(self) -> Array:
        """The model's parameters, and then any learnt noise levels."""
        parts = [self.read(draws.whole_name(self.result))]
        levels = (each for each in self.result.contents.named if each.kind == "noise")
        return np.column_stack([*parts, *(self.read(f"posterior/{e.name}") for e in levels)])
