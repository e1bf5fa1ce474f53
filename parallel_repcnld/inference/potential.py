"""The potential ψ of one fidelity, evaluated only where a state does not already know it."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import GivenUp
from parallel_repcnld.inference.ledger import ADJOINT, RETRIED, Ledger
from parallel_repcnld.inference.linearisation import Linearisation
from parallel_repcnld.inference.model import SOLVE_FAILURES, CheckedModel
from parallel_repcnld.inference.model_error import Correction, ErrorModel
from parallel_repcnld.inference.noise.likelihood import Likelihood, ReadingsLikelihood
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.state import FAILED, Evaluation, State

# Past these, the Jacobian is sketched and not formed.
MOST_JACOBIAN_ROWS = 256  # or what costs as many forward solves
MOST_JACOBIAN_VALUES = 20_000_000
MOST_SVD_WORK = 2e10  # some ten seconds
DIFFERENCE = 1e-6  # in prior standard deviations
TRIES = 3  # at a state that has been solved before, where only chance can make it fail
PROBE_DISTANCE, ENOUGH_PROBES = 3e-5, 30  # the first in prior sd, along each axis


class Potential:
    def __init__(
        self, model: CheckedModel, likelihood: Likelihood, prior: Prior, ledger: Ledger
    ) -> None:
        self.model = model
        self.fidelity = model.fidelity
        self.has_gradient = model.has_gradient
        self.likelihood = likelihood
        self.prior = prior
        self._readings = likelihood if isinstance(likelihood, ReadingsLikelihood) else None
        self.learnt = self._readings if likelihood.levels else None
        self.error_model: Correction | None = None
        self.stand_in: Potential | None = None  # gives ψ wherever this model has none
        self.last_failure = ""
        self.on_solve: Callable[[State], None] = lambda _: None
        self.probes_failures: Callable[[], bool] = lambda: False
        self._has_given_up = False
        self._ledger = ledger
        self._forward_kind = f"{self.fidelity}_forward"
        self._adjoint_kind = f"{self.fidelity}_adjoint"
        self._linearised: list[tuple[bytes, Correction | None, Linearisation]] = []
        rows = len(likelihood.noise_sd)
        self.has_residuals = self._readings is not None
        # A model that has no `whole_jacobian` gets the identity for weights.
        is_whole = self._is_whole = model.has_whole_jacobian
        self.jacobian_cost = model.jacobian_cost
        values = rows * (prior.size if is_whole else max(prior.size, rows))
        is_cheap = min(rows, self.jacobian_cost) <= MOST_JACOBIAN_ROWS
        work = rows * prior.size * min(rows, prior.size)
        is_small = values <= MOST_JACOBIAN_VALUES and work <= MOST_SVD_WORK
        self.has_jacobian = self.has_residuals and self.has_gradient and is_cheap and is_small

    @contextmanager
    def softened(self, width: float) -> Iterator[None]:
        """As `CheckedModel.softened`. What a state knows holds on one side of it only."""
        before, self._linearised = self._linearised, []
        try:
            with self.model.softened(width):
                yield
        finally:
            self._linearised = before

    @contextmanager
    def given_readings(self, values: Array) -> Iterator[None]:
        """With these in place of the data. What a state knows holds on one side of it only."""
        assert self._readings
        before = self.likelihood, self._readings, self.learnt, self._linearised
        self.likelihood = self._readings = self._readings.with_data(values, self._readings.noise_sd)
        self.learnt, self._linearised = self.learnt and self._readings, []
        try:
            yield
        finally:
            self.likelihood, self._readings, self.learnt, self._linearised = before

    def state_at(self, position: Array) -> State:
        return State(position, self.prior.colour(position), 0.5 * float(position.dot(position)), {})

    def with_value(self, state: State) -> State:
        """The state with ψ known. A failed solve gives ψ = ∞."""
        if self.fidelity not in state.known:
            self.on_solve(state := self._solved(state))
        return state if (other := self.serving(state)) is self else other.with_value(state)

    def foresee(self, positions: Iterable[Array]) -> None:
        """The values at these are about to be asked for. On the farm, idle ranks solve them."""

    def serving(self, state: State) -> "Potential":
        """The one whose values hold at a solved state."""
        if self.stand_in and state.known[self.fidelity].output is None:
            return self.stand_in
        return self

    def known_at(self, state: State) -> Evaluation:
        own = state.known[self.fidelity]
        return state.known[self.stand_in.fidelity] if self.stand_in and own.output is None else own

    def with_output(self, state: State, output: Array | None) -> State:
        if output is None:
            return state.knowing(self.fidelity, FAILED)
        potential = self.likelihood.misfit(self._corrected(state, output), state.xi)
        if self.prior.laplace:
            potential += self.prior.laplace * float(np.abs(state.xi[: self.prior.model_size]).sum())
        if math.isfinite(potential):
            return state.knowing(self.fidelity, Evaluation(potential, output))
        cause = "the misfit is not finite"
        # A constraint gives +∞ throughout. A solve that blew up leaves NaN, or only some ∞.
        if np.isposinf(output).all() or (potential == math.inf and np.isfinite(output).all()):
            self._ledger.count_exclusion(self.fidelity)
            self.last_failure = cause
        else:
            self._fail(cause, "the model returned values that are not finite")
        return state.knowing(self.fidelity, FAILED)

    def with_gradient(self, state: State) -> State:
        """The state with ψ known, and ∇ψ too unless the model has none or a solve fails."""
        state = self.with_value(state)
        potential, output, gradient, has_failed = state.known[self.fidelity]
        if output is None:
            return self.stand_in.with_gradient(state) if self.stand_in else state
        if gradient is not None or has_failed or not self.has_gradient:
            return state
        corrected = self._corrected(state, output)
        weights = self.likelihood.weights(corrected, state.xi)
        in_levels = self._in_levels(state, corrected, weights)
        gradient = self._pullback(state, weights, self._error_at(state), in_levels)
        if gradient is None:
            return state.knowing(self.fidelity, Evaluation(potential, output, None, True))
        if self.prior.laplace:
            gradient += self.prior.whiten_gradient(self._laplace_gradient(state), state.position)
        return state.knowing(self.fidelity, Evaluation(potential, output, gradient))

    def residuals(self, state: State) -> Array | None:
        """r, in units of the noise, where ψ is ½ |r|² and a remainder that needs no solve."""
        output = state.known[self.fidelity].output
        if output is None or self._readings is None:
            return self.stand_in.residuals(state) if self.stand_in else None
        return self._readings.residuals(self._corrected(state, output), state.xi)

    def remainder_gradient(self, state: State) -> Array:
        """∇ψ − Jᵀr, in z."""
        gradient = self._laplace_gradient(state)
        if self.learnt:
            gradient[self.prior.model_size :] = self.learnt.remainder_gradient(state.xi)
        return self.prior.whiten_gradient(gradient, state.position)

    def level_gradient(self, state: State) -> Array:
        """∂ψ/∂λ for the learnt noise levels, at a solved state."""
        output = state.known[self.fidelity].output
        assert self.learnt and output is not None
        output = self._corrected(state, output)
        return self.learnt.level_gradient(output, state.xi, self.learnt.weights(output, state.xi))

    def residual_gradients(self, state: State, rows: Array) -> Array | None:
        """rows · ∂r/∂z, unless a solve fails."""
        output = state.known[self.fidelity].output
        if output is None or self._readings is None:
            return None
        corrected = self._corrected(state, output)
        weights = self._readings.residual_weights(corrected, rows, state.xi)
        in_levels = self._in_levels(state, corrected, weights, rows)
        return self._pullback(state, weights, self._error_at(state), in_levels)

    def linearise(self, state: State) -> Linearisation | None:
        """Remembers the last few, as a move comes back to its start and states stay small."""
        if (other := self.serving(state)) is not self:
            return other.linearise(state)
        key = state.position.tobytes()
        for index, (at, error_model, linear) in enumerate(self._linearised):
            if at == key and error_model is self.error_model:
                self._linearised = [self._linearised[index], *self._linearised[:index]]
                return linear
        if (residuals := self.residuals(state)) is None:
            return None
        jacobian = self._residual_jacobian(state, len(residuals))
        if jacobian is None and (jacobian := self._by_differences(state, residuals)) is None:
            return None
        linear = Linearisation.of(residuals, jacobian)
        self._linearised = [(key, self.error_model, linear), *self._linearised[:1]]
        return linear

    def jacobian(self, state: State) -> Array | None:
        """∂r/∂z at a solved state, unless a solve fails."""
        if state.known[self.fidelity].output is None or (found := self.residuals(state)) is None:
            return None
        return self._residual_jacobian(state, len(found))

    def output_gradients(self, position: Array, weights: Array) -> Array | None:
        """The gradient of w · G, uncorrected, for each row w of `weights`, unless a solve fails."""
        return self._pullback(self.state_at(position), weights, None)

    def reproduces(self, state: State) -> bool:
        """Whether the model still gives the output that the state knows."""
        before = state.known[self.fidelity].output
        now = self.solved_anew(state)
        if before is None or now is None:
            return before is None
        # In units of the noise, so that no reading hides behind another's scale or its own offset.
        sd = self.learnt.standard_deviations(state.xi) if self.learnt else self.likelihood.noise_sd
        change, size = (np.abs(each / sd).max() for each in (now - before, before))
        return bool(change <= min(1e-6 * (size + 1), max(0.01, 1e-9 * size)))

    def solved_anew(self, state: State) -> Array | None:
        """The output, from a solve that the model then holds."""
        was_solved = state.known.get(self.fidelity, FAILED).output is not None
        for _ in range(TRIES if was_solved else 1):
            output = self.with_value(state._replace(known={})).known[self.fidelity].output
            if output is not None or self._has_given_up:
                break
        return output

    def _solved(self, state: State) -> State:
        counts = self._ledger.solves
        failed = counts.get("failed", 0)
        state = self.with_output(state, self._forward(state.xi))
        if self.probes_failures():
            counts["watched"] += 1
            if counts.get("failed", 0) > failed and not self._has_given_up:
                self._probe(state.position)
        return state

    def _forward(self, xi: Array) -> Array | None:
        tries = self.model.abilities.program.tries
        return self._solve(self._forward_kind, self.model.forward, xi, tries=tries)

    def _probe(self, position: Array) -> None:
        """In a region of failures a solve next to one fails too. Among scattered ones it fails no
        more often than any other. No draw depends on the outcome."""
        counts = self._ledger.solves
        counts["watched_lost"] += 1
        is_plain = (
            counts["probed"] >= ENOUGH_PROBES and 2 * counts["probed_lost"] > counts["probed"]
        )
        if is_plain or self.model.allowance.left < 2 * self.model.abilities.program.tries:
            return
        aside = Potential(self.model, self.likelihood, self.prior, ledger := Ledger())
        nudge = PROBE_DISTANCE * np.cos(counts["probed"] + np.arange(len(position)) ** 2)
        aside.with_value(aside.state_at(position + nudge))
        counts[self._forward_kind] += ledger.solves[self._forward_kind]
        counts["probed"] += 1
        counts["probed_lost"] += ledger.solves["failed"]

    def _error_at(self, state: State) -> ErrorModel | None:
        return None if self.error_model is None else self.error_model.at(state.position)

    def _corrected(self, state: State, output: Array) -> Array:
        error = self._error_at(state)
        return output if error is None else output + error(state.position, output)

    def _laplace_gradient(self, state: State) -> Array:
        gradient = self.prior.laplace * np.sign(state.xi)
        gradient[self.prior.model_size :] = 0.0
        return gradient

    def _in_levels(
        self, state: State, output: Array, weights: Array, rows: Array | None = None
    ) -> Array | float:
        return self.learnt.level_gradient(output, state.xi, weights, rows) if self.learnt else 0.0

    def _residual_jacobian(self, state: State, count: int) -> Array | None:
        """∂r/∂z. Where each residual has one reading, no matrix has two axes of readings."""
        readings, output = self._readings, state.known[self.fidelity].output
        assert readings and output is not None
        if not self._is_whole or readings.factor is not None:
            return self.residual_gradients(state, np.eye(count))
        jacobian = self._adjoints(state, self.model.jacobian_solves, self.model.jacobian)
        if jacobian is None:
            return None
        output, size = self._corrected(state, output), len(output)
        slopes = readings.residual_weights(output, np.ones(count), state.xi)[:, None]
        through_error: Array | float = 0.0
        if (error := self._error_at(state)) is not None:
            in_z, in_output = np.split(error.directions, [self.prior.size], axis=1)
            jacobian = jacobian + error.loadings @ (in_output @ jacobian)
            through_error = np.pad(slopes * error.loadings, ((0, count - size), (0, 0))) @ in_z
        in_levels: Array | float = 0.0
        if levels := readings.levels:
            is_own = levels.index[:, None] == np.arange(levels.size)
            of_readings = (
                is_own * slopes * (readings.values - output)[:, None] / levels.of(state.xi)
            )
            rows = np.eye(levels.size, count, size)
            of_levels = self._in_levels(state, output, np.zeros((levels.size, size)), rows)
            in_levels = np.vstack([of_readings, of_levels])
        in_model = np.zeros((count, jacobian.shape[1]))
        np.multiply(slopes, jacobian, out=in_model[:size])
        return self._in_z(state, in_model, in_levels, through_error)

    def _by_differences(self, state: State, residuals: Array) -> Array | None:
        """∂r/∂z where the adjoint fails, as the posterior does not end there."""

        def moved(index: int, step: float) -> Array:
            position = state.position.copy()
            position[index] += step
            return position

        self.foresee(moved(index, DIFFERENCE) for index in range(self.prior.size))
        jacobian = np.empty((len(residuals), self.prior.size))
        for index in range(self.prior.size):
            for step in DIFFERENCE * np.array([1, -1, 1.5]):  # the later ones after a failed solve
                if (
                    near := self.residuals(self.with_value(self.state_at(moved(index, step))))
                ) is not None:
                    jacobian[:, index] = (near - residuals) / step
                    break
            else:
                return None
        return jacobian

    def _pullback(
        self, state: State, weights: Array, error: ErrorModel | None, in_levels: Array | float = 0.0
    ) -> Array | None:
        """weights · ∂(G + error)/∂z, for one vector of weights or for each row.

        `in_levels` is the derivative in the learnt noise levels, which joins it.
        """
        through_error: Array | float = 0.0
        if error is not None:
            through_error, more_weights = error.pullback(weights)
            weights = weights + more_weights
        count = len(weights) if weights.ndim > 1 else 0
        count = min(count, self.model.jacobian_solves) if self._is_whole else count
        gradient = self._adjoints(state, count, self.model.adjoint, weights)
        return None if gradient is None else self._in_z(state, gradient, in_levels, through_error)

    def _adjoints(
        self, state: State, count: int, solve: Callable[..., Array], *arguments: Array
    ) -> Array | None:
        """So many rows of the Jacobian, or one gradient, after the forward solve if needed."""
        if not self.model.is_solved_at(state.xi):
            outputs = (self._forward(state.xi) for _ in range(TRIES))
            if not any(each is not None and not np.isnan(each).any() for each in outputs):
                return None
        return self._solve(self._adjoint_kind, solve, state.xi, *arguments, count=count)

    def _in_z(
        self, state: State, gradient: Array, in_levels: Array | float, through_error: Array | float
    ) -> Array | None:
        if self.learnt:
            in_model, gradient = gradient, np.empty((*gradient.shape[:-1], self.prior.size))
            gradient[..., : self.prior.model_size] = in_model
            gradient[..., self.prior.model_size :] = in_levels
        gradient = self.prior.whiten_gradient(gradient, state.position) + through_error
        if not math.isfinite(np.vdot(gradient, gradient)):
            self._fail("the gradient is not finite", is_adjoint=True)
            return None
        return np.asarray(gradient)

    def _solve(
        self,
        kind: str,
        solve: Callable[..., Array],
        *arguments: Array,
        count: int = 0,
        tries: int = 1,
    ) -> Array | None:
        """`count` is of the rows of a Jacobian. Without it, it is one solve."""
        cost = count * self.model.jacobian_cost / self.model.jacobian_solves if count else 1.0
        if not self.model.allowance.pays(cost):
            self.last_failure = "the budget of solves is spent"
            return None
        seconds, timings = self._ledger.seconds, self.model.timings
        before = dict(timings)
        self._ledger.solves[kind] += count or 1
        started, self._has_given_up = perf_counter(), False
        try:
            return solve(*arguments)
        except SOLVE_FAILURES as error:
            reason = str(error).strip() or type(error).__name__
            self._has_given_up = isinstance(error, GivenUp)
            if tries == 1 or self._has_given_up or self.model.allowance.left < cost:
                self._fail(f"the solve failed ({error})", reason, kind == self._adjoint_kind)
                return None
            self._ledger.count_failure(RETRIED, reason)
        finally:
            seconds["solves"] += (taken := perf_counter() - started)
            if kind == self._forward_kind:
                self.model.quickest = min(self.model.quickest, taken)
            for phase, total in timings.items():
                spent = total - before.get(phase, 0.0)
                seconds[phase] += spent
                seconds["solves"] -= spent
        return self._solve(kind, solve, *arguments, count=count, tries=tries - 1)

    def _fail(self, cause: str, reason: str = "", is_adjoint: bool = False) -> None:
        self._ledger.count_failure(ADJOINT if is_adjoint else self.fidelity, reason or cause)
        self.last_failure = cause
