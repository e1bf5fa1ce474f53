"""Parameters that are held at a number. They are no part of ξ, and only the model sees them."""

from collections.abc import Sequence

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.variables import Variable


class Fixed:
    """A variable's start is its place among all of the model's `size` parameters."""

    def __init__(self, variables: Sequence[Variable], size: int) -> None:
        self.variables, self.size = list(variables), size
        self._values = np.full(size, np.nan)
        for each in variables:
            self._values[each.start : each.start + each.size] = each.prior["value"]
        self.free = np.flatnonzero(np.isnan(self._values))

    def whole(self, xi: Array) -> Array:
        """What the model is given."""
        values = self._values.copy()
        values[self.free] = xi[: len(self.free)]
        return values

    def place_in_xi(self, place: int) -> int:
        return int(self.free.searchsorted(place))

    def by_name(self) -> dict[str, Array]:
        return {
            each.name: self._values[each.start : each.start + each.size].reshape(
                () if each.is_scalar else -1
            )
            for each in self.variables
        }
