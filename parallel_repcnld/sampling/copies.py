"""Blocks of parameters that can change places without changing the energy, as equal sources can."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from parallel_repcnld.arrays import Array

Order = NDArray[np.intp]
Family = list[list[int]]  # its blocks, each as entries of z


class Copies(NamedTuple):
    """The space falls into equal parts. Modes are listed in the part around `centre` alone."""

    families: list[Family]
    centre: Array

    @property
    def number(self) -> int:
        return math.prod(math.factorial(len(family)) for family in self.families)

    def order(self, position: Array) -> Order:
        """position[order] is the copy of that point which is nearest to the centre."""
        order = np.arange(len(position))
        for blocks in map(np.array, self.families):
            _, places = linear_sum_assignment(-self.centre[blocks] @ position[blocks].T)
            order[blocks] = blocks[places]
        return order

    def shuffled(self, stream: np.random.Generator) -> Order:
        order = np.arange(len(self.centre))
        for blocks in map(np.array, self.families):
            order[blocks] = stream.permutation(blocks)
        return order


def folded(position: Array, copies: Copies | None) -> Array:
    return position if copies is None else position[copies.order(position)]
