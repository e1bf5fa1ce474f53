"""The time levels, and the residual of one step between two of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, Function

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.limits import MAX_TIME_STEPS
from parallel_repcnld.pde.discretisation import Clock
from parallel_repcnld.pde.expressions import depends_on
from parallel_repcnld.pde.requests import ON_A_LEVEL, Requests

SCHEMES = ("backward-euler", "crank-nicolson", "midpoint")
SAME = 1e-10  # relative: times or lengths that differ by less came from one number


def make_clock(time_step: float | None, times: Any, time: Any, timed: Sequence[Requests]) -> Clock:
    """The levels from 0 to the last of the requests."""
    if (time_step is None) == (times is None):
        raise InputError("Give either time_step, or times: the end of each step.")
    if time_step is None:
        levels = _given_levels(times)
        slack = ON_A_LEVEL * (levels[-1] - levels[-2])
        latest = _latest(
            timed, levels[-1] + slack, f"between 0 and the last of times, {levels[-1]:g}"
        )
        levels = levels[: max(1, int(np.searchsorted(levels, latest))) + 1]
        lengths = np.diff(levels)
        for step in range(1, len(lengths)):  # so that equal steps share one factorisation
            if abs(lengths[step] - lengths[step - 1]) <= SAME * lengths[step]:
                lengths[step] = lengths[step - 1]
    else:
        if np.ndim(time_step):
            raise InputError("time_step is one number. For uneven steps, give their ends as times.")
        if not 0 < (length := float(time_step)) < math.inf:
            raise InputError(f"The time step is {time_step}. It must be positive.")
        allowed = f"within {MAX_TIME_STEPS:,} steps of {length:g} after 0"
        latest = _latest(timed, MAX_TIME_STEPS * length, allowed)
        count = max(1, math.ceil(latest / length - ON_A_LEVEL))
        levels, lengths = np.arange(count + 1, dtype=float) * length, np.full(count, length)
    return Clock(levels, lengths, time, Constant(lengths[0]))


def _given_levels(times: Any) -> Array:
    ends = np.array(times, float).ravel()
    if not (np.isfinite(ends).all() and ends.min(initial=0) == 0 < ends.max(initial=0)):
        raise InputError("times must list the ends of the steps: finite, and after the start at 0.")
    levels = np.union1d(0.0, ends)
    levels = levels[np.diff(levels, append=np.inf) > SAME * levels]
    if len(levels) > MAX_TIME_STEPS + 1:
        raise InputError(f"times has more than {MAX_TIME_STEPS:,} steps. Use fewer.")
    return levels


def _latest(timed: Sequence[Requests], limit: float, allowed: str) -> float:
    for requests in timed:
        for index in (int(requests.times.argmin()), int(requests.times.argmax())):
            if not 0 <= requests.times[index] <= limit:
                raise InputError(
                    f"The time {requests.times[index]:g} of {requests.sensors.name(index)} is not "
                    f"{allowed}. Check its unit, or the steps."
                )
    return max(float(requests.times.max()) for requests in timed)


def step_residual(
    scheme: str, form: Any, mass: Any, inertia: Any, state: Any, clock: Clock
) -> tuple[Any, list[Any]]:
    """Δt times the equation, and the functions that stand for uₙ₋₁ and, with inertia, vₙ₋₁."""
    if scheme not in SCHEMES:
        raise InputError(f"The scheme {scheme!r} is not one of {', '.join(SCHEMES)}.")
    if inertia is not None and scheme == "backward-euler":
        raise InputError('Backward Euler would damp the wave. With inertia, use "crank-nicolson".')
    space, length = state.function_space(), clock.length
    earlier = [Function(space) for _ in range(1 if inertia is None else 2)]
    previous = earlier[0]

    def at(subject: Any, value: Any, back: float) -> Any:
        """With the state replaced, and the time put back by a share of the step."""
        has_time = back and depends_on(subject, clock.time)
        shift = {clock.time: clock.time - back * length} if has_time else {}
        return ufl.replace(subject, {state: value, **shift})

    if scheme == "backward-euler":
        residual, middle = length * form, 0.0
    elif scheme == "midpoint":
        residual, middle = length * at(form, (state + previous) / 2, 0.5), 0.5
    else:
        residual, middle = (length / 2) * (form + at(form, previous, 1.0)), 0.5
    if mass is not None:
        residual = at(mass, state, middle) - at(mass, previous, middle) + residual
    if inertia is not None:  # vₙ − vₙ₋₁, where vₙ + vₙ₋₁ = 2 (uₙ − uₙ₋₁)/Δt
        moved = at(inertia, state, middle) - at(inertia, previous, middle)
        residual += (2 / length) * moved - 2 * at(inertia, earlier[1], middle)
    return residual, earlier
