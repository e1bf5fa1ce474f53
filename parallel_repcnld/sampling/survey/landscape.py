"""The energy U of one model with its slope and curvature, by whatever the model can give."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.hierarchy.linear_model import hyper_entries
from parallel_repcnld.inference.linearisation import NEGLIGIBLE_CURVATURE, Linearisation, find_span
from parallel_repcnld.inference.potential import MOST_JACOBIAN_ROWS, Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.accuracy import Line
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.survey import stairs

# The shortest and the longest step of a first and of a second difference, in prior sd.
DIFFERENCES = {1: (1e-6, 0.01), 2: (1e-4, 0.02)}
JITTERS = 100  # so that rounding adds little to a slope or a curvature of 1, which is the prior's
ELSEWHERE = 0.3  # in prior sd
ADJOINTS_WORTH_A_DIFFERENCE = 4  # as they are exact
# After a failed solve: a step aside, in prior sd, and other lengths for a difference's step.
NUDGE, STRETCHES, SECOND_TRIES = 1e-9, (1.0, 1.02, 0.96, 1.06), 2
FLATTEST = 0.01  # the smallest curvature of U that a fit admits


def can_survey(potential: Potential) -> bool:
    """Without adjoints, a Jacobian takes a solve for each parameter, and a Hessian far more."""
    return potential.has_gradient or potential.prior.size <= (
        500 if potential.has_residuals else 12
    )


class Failed(Exception):
    """A solve failed where a derivative needed it."""


class Spent(Exception):
    """The next solves would pass the landscape's allowance."""


class Landscape:
    """Counts its work in solves, as asked for and not as cached, which can depend on the ranks.

    Derivatives hold the hyperparameters fixed, as levels.py moves those.
    """

    def __init__(
        self, potential: Potential, stream: np.random.Generator, is_rough: bool = False
    ) -> None:
        self._is_rough = is_rough or bool(potential.model.softenings)
        self.potential, self.stream, self.work = potential, stream, 0.0
        self._size, self.held = potential.prior.size, hyper_entries(potential.prior)
        self.pulled_to: Array | None = None  # in place of the prior's centre
        self._jitter: float | None = None
        self._second_tries = SECOND_TRIES  # that may yet be in vain
        self._stairs: dict[bytes, float] = {}  # a step across them, by direction
        self.allowance = math.inf  # of work
        self.on_energy: Callable[[float, Array], None] = lambda *_: None  # and where
        self.has_residuals = potential.has_residuals
        self.gradient_cost = 1 if potential.has_gradient else self._size
        self.curvature_cost = float(min(self._size, 32) * (1 + self.gradient_cost))
        if self.has_residuals:
            by_adjoints = min(potential.jacobian_cost, 2.0 * MOST_JACOBIAN_ROWS)
            self._has_few = ADJOINTS_WORTH_A_DIFFERENCE * self._size < by_adjoints
            by_differences = self._has_few or not potential.has_gradient
            self.curvature_cost = self._size if by_differences else by_adjoints

    @property
    def is_rough(self) -> bool:
        """Whether a mode can, or need, be found only to about a standard deviation."""
        return self._is_rough or any(self._stairs.values())

    @contextmanager
    def pulling_to(self, centre: Array) -> Iterator[None]:
        """Rough descents, with the prior centred there. Their energies are not the model's."""
        was_rough, self._is_rough, self.pulled_to = self._is_rough, True, centre
        try:
            yield
        finally:
            self._is_rough, self.pulled_to = was_rough, None

    @contextmanager
    def aside(self) -> Iterator["Landscape"]:
        """A rough one whose energies are not the model's, and whose work counts as this one's."""
        other = Landscape(self.potential, self.stream, is_rough=True)
        other.allowance = self.allowance - self.work
        yield other
        self.work += other.work

    def at(self, position: Array) -> State:
        """Where the solve fails, it is a state next to that one, unless that has seldom helped."""
        state = self._exactly_at(position)
        if not math.isfinite(self.energy(state)) and self._second_tries > 0:
            state = self._exactly_at(position + NUDGE)
            self._second_tries += SECOND_TRIES if math.isfinite(self.energy(state)) else -1
        return state

    def _exactly_at(self, position: Array) -> State:
        self._spend(1)
        state = self.potential.with_value(self.potential.state_at(position))
        if self.pulled_to is None:
            self.on_energy(self.energy(state), position)
        return state

    def energy(self, state: State) -> float:
        energy = state.prior_energy + state.known[self.potential.fidelity].potential
        return energy if self.pulled_to is None else energy - state.position.dot(self.pulled_to)

    def prior_slope(self, state: State) -> Array:
        return state.position - (0.0 if self.pulled_to is None else self.pulled_to)

    def gradient(self, state: State) -> Array:
        if not self.potential.has_gradient:
            step, middle = self._difference(state, 2), self._values_at(state)
            slopes = self.prior_slope(state)
            self._foresee(state, list(axes := np.eye(self._size)), -step, step)
            for index, axis in enumerate(axes):
                below, above = (self._values(state, each * axis) for each in (-step, step))
                is_stair = stairs.is_flat(below, middle) or stairs.is_flat(above, middle)
                slope = self._across(state, axis)[0] if is_stair else (above - below) / (2 * step)
                slopes[index] += slope[0]
            return self.holding(_finite(slopes))
        self._spend(1)
        found = self.potential.with_gradient(state).known[self.potential.fidelity].gradient
        for step in range(1, 1 + SECOND_TRIES) if math.isfinite(self.energy(state)) else ():
            if found is None:
                near = self.potential.with_gradient(self._exactly_at(state.position + step * NUDGE))
                found = near.known[self.potential.fidelity].gradient
        return self.holding(self.prior_slope(state) + _finite(found))

    def holding(self, gradient: Array) -> Array:
        gradient[..., self.held] = 0.0
        return gradient

    def residuals(self, state: State) -> Array:
        return _finite(self.potential.residuals(state))

    def linearise(self, state: State) -> Linearisation:
        potential = self.potential
        if len(self.held) and potential.has_jacobian and not self._has_few:  # spares an SVD
            self._spend(potential.jacobian_cost)
            if (jacobian := potential.jacobian(state)) is None:
                return self._by_differences(state, self._free_axes())
            return Linearisation.of(self.residuals(state), self.holding(jacobian))
        linear = self._linearise(state)
        if not linear.directions[:, self.held].any():
            return linear
        rows = self.holding(linear.gains[:, None] * linear.directions)
        within = Linearisation.of(linear.residuals, rows)
        return within._replace(left=linear.left @ within.left)

    def _linearise(self, state: State) -> Linearisation:
        """Many readings are sketched by adjoints, and J is differenced along what those find."""
        potential, residuals = self.potential, self.residuals(state)
        if potential.has_jacobian and self._has_few:
            with suppress(Failed):  # beside a wall
                return self._by_differences(state, self._free_axes())
        if potential.has_jacobian:
            self._spend(potential.jacobian_cost)
            if (linear := potential.linearise(state)) is None:
                raise Failed
            return linear

        def sketch(count: int) -> Array | None:
            self._spend(count)
            rows = self.stream.standard_normal((count, len(residuals)))
            return self.holding(_finite(potential.residual_gradients(state, rows)))

        if potential.has_gradient and self._size > 16:
            return self._by_differences(state, _finite(find_span(sketch, self._size, 0.1)))
        return self._by_differences(state, self._free_axes())

    def _free_axes(self) -> Array:
        return np.delete(np.eye(self._size), self.held, axis=0)

    def _by_differences(self, state: State, span: Array) -> Linearisation:
        step, middle = self._difference(state, 1), self.residuals(state)
        self._foresee(state, [each for each in span if not self._stairs.get(each.tobytes())], step)
        columns = np.empty((len(span), len(middle)))
        for column, axis in zip(columns, span, strict=True):
            is_known_stair = self._stairs.get(axis.tobytes())
            near = middle if is_known_stair else _finite(self._values(state, step * axis))
            is_stair = stairs.is_flat(near, middle)
            column[:] = self._across(state, axis)[0] if is_stair else (near - middle) / step
        within = Linearisation.of(middle, columns.T)
        return within._replace(directions=self.holding(within.directions @ span))

    def _foresee(self, state: State, axes: Sequence[Array], *steps: float) -> None:
        if self.work + len(axes) * len(steps) > self.allowance:
            raise Spent
        self.potential.foresee(state.position + step * axis for axis in axes for step in steps)

    def _spend(self, solves: float) -> None:
        if self.work + solves > self.allowance:
            raise Spent
        self.work += solves

    def _values_at(self, state: State) -> Array:
        """The residuals, or ψ if the model has none. They are not finite where it fails."""
        if not self.has_residuals:
            return np.array([state.known[self.potential.fidelity].potential])
        found = self.potential.residuals(state)
        return np.nan * self.potential.likelihood.noise_sd if found is None else found

    def _values(self, state: State, offset: Array) -> Array:
        for stretch in STRETCHES:
            found = self._values_at(self._exactly_at(state.position + stretch * offset))
            if math.isfinite(found.sum()):
                break
        return found if stretch == 1 else (found + (stretch - 1) * self._values_at(state)) / stretch

    def _across(self, state: State, axis: Array) -> tuple[Array, Array]:
        values = cache(lambda step: self._values(state, step * axis))
        key, middle = axis.tobytes(), self._values_at(state)
        self._stairs[key] = self._stairs.get(key) or stairs.step_across(values, middle)
        return stairs.across(values, middle, self._stairs[key])

    def _difference(self, state: State, order: int) -> float:
        """A step that is longer for a model that rounds its output, as one that prints it does."""
        if self._jitter is None:
            self._jitter = self._jitter_at(state, 0.0)
            if JITTERS * self._jitter > DIFFERENCES[1][0]:  # a steep place is no rounding
                self._jitter = float(np.fmin(self._jitter, self._jitter_at(state, ELSEWHERE)))
        shortest, longest = DIFFERENCES[order]
        wanted = (JITTERS * self._jitter) ** (1 / order)
        return min(wanted, longest) if shortest < wanted < math.inf else shortest

    def _jitter_at(self, state: State, distance: float) -> float:
        direction = np.full(self._size, self._size**-0.5)
        line = Line(partial(self._values, state), distance * direction, direction)
        return line.jitter(line.at(0) if distance else self._values_at(state))

    def hessian_fit(self, state: State, gradient: Array) -> Metric:
        """For a model that gives ψ alone: its Hessian, by differences of the gradient."""
        has_gradient = self.potential.has_gradient
        step = self._difference(state, 1) if has_gradient else 10 * self._difference(state, 2)

        def times_hessian(rows: Array) -> Array:
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            moved = [
                self.gradient(self.at(state.position + step * each)) for each in rows / lengths
            ]
            return np.asarray((np.reshape(moved, rows.shape) - gradient) * lengths / step - rows)

        def sketch(count: int) -> Array:
            return times_hessian(self.holding(self.stream.standard_normal((count, self._size))))

        is_small = self._size <= 32
        span = self._free_axes() if is_small else _finite(find_span(sketch, self._size, 0.05))
        within = times_hessian(span) @ span.T
        for index, axis in enumerate([] if has_gradient else span):
            if stairs.is_flat(
                self._values(state, DIFFERENCES[2][0] * axis), self._values_at(state)
            ):
                within[index], within[:, index] = 0.0, 0.0
                within[index, index] = self._across(state, axis)[1][0]
        curvatures, vectors = np.linalg.eigh(0.5 * (within + within.T))
        return fit(state.position, vectors.T @ span, np.maximum(abs(1 + curvatures), FLATTEST) - 1)


def fit(centre: Array, directions: Array, curvatures: Array) -> Metric:
    """The prior, with ψ's curvature added along those directions."""
    kept = abs(curvatures) > NEGLIGIBLE_CURVATURE
    return Metric(centre, np.ascontiguousarray(directions[kept]), (1 + curvatures[kept]) ** -0.5)


def _finite(values: Array | None) -> Array:
    if values is None or not math.isfinite(values.sum()):
        raise Failed
    return values
