"""The Taylor test: |f(ξ + h v) − f(ξ) − h ∇f·v| falls as h² only if the gradient is right."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array

STEPS = 0.02 * 0.25 ** np.arange(7)


class TaylorTest(NamedTuple):
    steps: Array
    remainders: Array
    orders: Array
    order: float  # between the smallest steps that rounding has not spoilt; ∞ if f is linear

    @property
    def passed(self) -> bool:
        return self.order > 1.9


def taylor_test(
    function: Callable[[Array], float], gradient: Array, point: Array, direction: Array
) -> TaylorTest:
    value, slope = function(point), float(gradient @ direction)
    remainders = np.array([abs(function(point + h * direction) - value - h * slope) for h in STEPS])
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = np.diff(np.log(remainders)) / np.diff(np.log(STEPS))
    # The floor leaves room for the tolerance of an iterative solver.
    trusted = ~(remainders[1:] <= 1e-9 * (abs(value) + abs(slope)))
    order = float(orders[trusted][-1]) if trusted.any() else np.inf
    return TaylorTest(STEPS, remainders, orders, order)
