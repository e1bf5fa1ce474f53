"""The time levels, and the residual of one step between two of them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Constant, Function

from parallel_repcnld.arrays import Array, real
from parallel_repcnld.errors import InputError
from parallel_repcnld.limits import MAX_TIME_STEPS
from parallel_repcnld.pde.assembly.discretisation import Clock
from parallel_repcnld.pde.assembly.expressions import at_zero, depends_on, is_empty
from parallel_repcnld.pde.readings.requests import ON_A_LEVEL, Requests
from parallel_repcnld.pde.stepping import algebraic
from parallel_repcnld.pde.stepping.algebraic import Algebraic

SCHEMES = {"backward-euler": 1.0, "crank-nicolson": 0.5, "midpoint": 0.5}  # and their weights θ
# Short steps of backward Euler settle the constraints, then the velocity, then the multipliers.
SETTLING_STEPS = 3
SETTLING_SHARE = 1e-5  # of the first step
SAME = 1e-10  # relative: times or lengths that differ by less came from one number


class Equation(NamedTuple):
    """In the mass and the inertia, `rate` stands for the derivative if the state is there too."""

    form: Any
    mass: Any
    inertia: Any
    state: Any
    rate: Any

    def storage(self) -> Any:
        both = sum(each for each in (self.mass, self.inertia) if each is not None)
        return ufl.replace(both, {self.rate: self.state})


def checked_scheme(scheme: str | None, has_inertia: bool) -> str:
    scheme = scheme or ("crank-nicolson" if has_inertia else "backward-euler")
    if scheme not in SCHEMES:
        raise InputError(f"The scheme {scheme!r} is not one of {', '.join(SCHEMES)}.")
    if has_inertia and scheme == "backward-euler":
        raise InputError('Backward Euler would damp the wave. With inertia, use "crank-nicolson".')
    return scheme


def make_clock(
    scheme: str, time_step: Any, times: Any, time: Any, timed: Sequence[Requests]
) -> Clock:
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
        if np.ndim(time_step) or np.iscomplexobj(time_step):
            raise InputError(
                "time_step is one real number. For uneven steps, give their ends as times."
            )
        if not 0 < (length := float(time_step)) < math.inf:
            raise InputError(f"The time step is {time_step}. It must be positive.")
        allowed = f"within {MAX_TIME_STEPS:,} steps of {length:g} after 0"
        latest = _latest(timed, MAX_TIME_STEPS * length, allowed)
        count = max(1, math.ceil(latest / length - ON_A_LEVEL))
        levels, lengths = np.arange(count + 1, dtype=float) * length, np.full(count, length)
    weights = np.full(len(lengths), weight := SCHEMES[scheme])
    return Clock(levels, lengths, time, Constant(lengths[0]), Constant(0.0), weights, weight)


def feels_the_start(clock: Clock, timed: Sequence[Requests]) -> bool:
    """Whether the initial value of a part with no time derivative would show in a reading."""
    return clock.weight < 1 or any(each.positions(clock).min() < 1 for each in timed)


def with_settling(clock: Clock, parts: Algebraic) -> Clock:
    """The first step begins with a few that are too short to cost accuracy."""
    short = np.full(SETTLING_STEPS, SETTLING_SHARE * clock.lengths[0])
    return clock._replace(
        times=np.concatenate([[0], short.cumsum(), clock.times[1:]]),
        lengths=np.concatenate([short, [clock.lengths[0] - short.sum()], clock.lengths[1:]]),
        weights=np.concatenate([np.ones(SETTLING_STEPS), clock.weights]),
        weight=Constant(1.0) if clock.weight < 1 else 1.0,
        settled=SETTLING_STEPS,
        lagging=parts.multipliers,
    )


def _given_levels(times: Any) -> Array:
    try:
        ends = real(times).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"times must list real numbers: {error}.") from None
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
    scheme: str, equation: Equation, clock: Clock, parts: Algebraic
) -> tuple[Any, list[Any]]:
    """Δt times the equation, and the functions that stand for uₙ₋₁ and, with inertia, vₙ₋₁."""
    form, mass, inertia, state, rate = equation
    length, weight, is_averaged = clock.length, clock.weight, scheme != "backward-euler"
    earlier = [Function(state.function_space()) for _ in range(1 if inertia is None else 2)]
    previous = earlier[0]

    def at(subject: Any, share: Any, values: dict[Any, Any]) -> Any:
        """With the values put in, at the time that is a share of the way through the step."""
        if is_averaged and depends_on(subject, clock.time):
            values = {**values, clock.time: share * clock.time + (1 - share) * clock.earlier_time}
        return ufl.replace(subject, values)

    def of_rate(subject: Any, value: Any) -> Any:
        """A coefficient that holds the state is taken half way, which best conserves the store."""
        if not depends_on(subject, rate):
            return at(subject, weight, {state: value})
        return at(subject, weight, {rate: value, state: (state + previous) / 2})

    def change(subject: Any) -> Any:
        found = of_rate(subject, state) - of_rate(subject, previous)
        if depends_on(subject, rate) and not is_empty(stored := at_zero(subject, [rate])):
            found += change(stored)
        return found

    if not is_averaged:
        residual = length * form
    else:
        # Neither a multiplier nor an equation without a derivative looks back at the last level.
        start = algebraic.blend(previous, state, parts.multipliers, state)
        evolving = algebraic.without(form, parts.equations) if parts.equations else form
        # Where the storage has gaps, only Crank–Nicolson holds the equation at the levels.
        if scheme == "midpoint" and not parts.has_gaps:
            residual = length * at(evolving, weight, {state: weight * state + (1 - weight) * start})
        else:
            residual = (length * weight) * evolving
            residual += (length * (1 - weight)) * at(evolving, 0, {state: start})
        if parts.equations:  # with the factor that keeps a symmetric operator so
            factor = length if parts.multipliers else length * weight
            residual += factor * algebraic.only(form, parts.equations)
    if mass is not None:
        residual = change(mass) + residual
    if inertia is not None:  # vₙ − vₙ₋₁, where θ vₙ + (1 − θ) vₙ₋₁ = (uₙ − uₙ₋₁)/Δt
        residual += (1 / (weight * length)) * change(inertia)
        residual -= (1 / weight) * of_rate(inertia, earlier[1])
    return residual, earlier
