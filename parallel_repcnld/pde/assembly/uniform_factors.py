"""The values of the factors θⱼ of a separated form, and their derivatives in scalar unknowns."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly.controls import Moments
from parallel_repcnld.pde.assembly.formula import Formula
from parallel_repcnld.pde.assembly.unknown_set import UnknownSet


class Factors:
    """`values` has a row for each factor and a column for each moment."""

    def __init__(self, expressions: Iterable[Any], unknowns: UnknownSet, moments: Moments) -> None:
        self.expressions = list(expressions)
        self._formulas = list(map(Formula, self.expressions))
        self._places: list[dict[int, int]] = []  # for each formula, where its leaves are in ξ
        self._leaves: list[list[Any]] = []
        self._slopes: dict[int, list[tuple[int, Array]]] = {}
        self.values: Array = np.ones((len(self._formulas), moments.count))
        for formula, row in zip(self._formulas, self.values, strict=True):
            places = list(map(unknowns.place_of, formula.leaves))
            self._places.append({i: place for i, place in enumerate(places) if place is not None})
            self._leaves.append(
                [
                    moments.values(leaf) if place is None else None
                    for leaf, place in zip(formula.leaves, places, strict=True)
                ]
            )
            if not self._places[-1]:
                row[:] = formula(self._leaves[-1])
        self.varying = [number for number, places in enumerate(self._places) if places]

    def refresh(self, xi: Array) -> None:
        self._slopes = {}
        for number in self.varying:
            leaves = self._leaves[number]
            for leaf, place in self._places[number].items():
                leaves[leaf] = xi[place]
            self.values[number] = self._formulas[number](leaves)

    def slopes(self, number: int) -> list[tuple[int, Array]]:
        """Each place in ξ that a factor depends on, with the derivative at each moment."""
        if number not in self._slopes:
            places, ones = self._places[number], np.ones(self.values.shape[1])
            slopes = self._formulas[number].slopes(places)
            self._slopes[number] = [(places[leaf], each * ones) for leaf, each in slopes.items()]
        return self._slopes[number]
