"""The Taylor test: |f(ξ + h v) − f(ξ) − h ∇f·v| falls as h² only if the gradient is right.

pyadjoint's needs a tape, and SciPy's `check_grad` takes a solve for each parameter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array

STEPS = 0.02 * 0.25 ** np.arange(7)
NOISE_MARGIN = 30
LARGEST_NOISE = 1e-6  # relative; a rougher function must not pass as "all rounding"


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
    noise = _noise(lambda h: function(point + h * direction), value)
    floor = min(NOISE_MARGIN * noise, LARGEST_NOISE * (abs(value) + abs(slope)))
    # The slope has an error too, which an iterative solver's tolerance sets.
    trusted = ~(remainders[1:] <= floor + 1e-9 * abs(slope))
    order = float(orders[trusted][-1]) if trusted.any() else np.inf
    return TaylorTest(STEPS, remainders, orders, order)


def _noise(along: Callable[[float], float], value: float) -> float:
    """The error in a value of f, measured: fourth differences at the smallest step hold no more.

    No fixed share of f would do. It may have a large constant part, or come from a difference of
    large numbers.
    """
    values = [value, *(along(count * STEPS[-1]) for count in range(1, 8))]
    with np.errstate(invalid="ignore"):
        measured = np.abs(np.diff(values, 4)).max() / 8
    return float(np.fmax(measured, np.spacing(abs(value))))
