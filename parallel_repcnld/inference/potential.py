"""The potential ψ of one fidelity, evaluated only where a state does not already know it."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.likelihood import Likelihood
from parallel_repcnld.inference.model import SOLVE_FAILURES, CheckedModel
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.prior import GaussianPrior


class Evaluation(NamedTuple):
    """`output` is the model's own, uncorrected; `gradient` is in whitened coordinates."""

    potential: float
    output: Array | None = None
    gradient: Array | None = None


FAILED = Evaluation(math.inf)


class State(NamedTuple):
    """A point, with all that is known of it. A swap hands over the whole record."""

    position: Array
    xi: Array
    prior_energy: float
    known: dict[str, Evaluation]
    momentum: Array | None = None  # N(0, I) and independent of the rest; None if not yet drawn

    def knowing(self, fidelity: str, evaluation: Evaluation) -> "State":
        known = {**self.known, fidelity: evaluation}
        return State(self.position, self.xi, self.prior_energy, known, self.momentum)

    def heading(self, momentum: Array | None) -> "State":
        return State(self.position, self.xi, self.prior_energy, self.known, momentum)

    def __reduce__(self) -> tuple[Any, ...]:
        """States cross ranks at every step, and bytes serialise much faster than arrays."""
        known = {name: (each[0], *map(_to_bytes, each[1:])) for name, each in self.known.items()}
        arrays = map(_to_bytes, (self.position, self.xi, self.momentum))
        return _rebuild_state, (self.prior_energy, known, *arrays)


def _to_bytes(values: Array | None) -> bytes | None:
    return None if values is None else values.tobytes()


def _to_array(data: bytes | None) -> Any:
    return None if data is None else np.frombuffer(data)


def _rebuild_state(prior_energy: float, known: dict[str, Any], *arrays: bytes | None) -> State:
    known = {name: Evaluation(each[0], *map(_to_array, each[1:])) for name, each in known.items()}
    position, xi, momentum = map(_to_array, arrays)
    return State(position, xi, prior_energy, known, momentum)


class Potential:
    def __init__(
        self, model: CheckedModel, likelihood: Likelihood, prior: GaussianPrior, ledger: Ledger
    ) -> None:
        self.model = model
        self.fidelity = model.fidelity
        self.has_gradient = model.has_gradient
        self.likelihood = likelihood
        self.prior = prior
        self.error_model: ErrorModel | None = None
        self.last_failure = ""
        self.on_solve: Callable[[State], None] = lambda _: None
        self._ledger = ledger
        self._forward_kind = f"{self.fidelity}_forward"
        self._adjoint_kind = f"{self.fidelity}_adjoint"

    def state_at(self, position: Array) -> State:
        return State(position, self.prior.colour(position), 0.5 * float(position.dot(position)), {})

    def with_value(self, state: State) -> State:
        """The state with ψ known. A failed solve gives ψ = ∞."""
        if self.fidelity in state.known:
            return state
        output = self._solve(self._forward_kind, self.model.forward, state.xi)
        self.on_solve(state := self.with_output(state, output))
        return state

    def with_output(self, state: State, output: Array | None) -> State:
        if output is None:
            return state.knowing(self.fidelity, FAILED)
        potential = self.likelihood.misfit(self._corrected(state, output))
        if self.prior.laplace:
            potential += self.prior.laplace * float(np.abs(state.xi).sum())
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
        potential, output, gradient = state.known[self.fidelity]
        if gradient is not None or output is None or not self.has_gradient:
            return state
        if not self.model.is_solved_at(state.xi):
            self._solve(self._forward_kind, self.model.forward, state.xi)
        weights = self.likelihood.weights(self._corrected(state, output))
        through_error: Array | float = 0.0
        if self.error_model is not None:
            through_error, more_weights = self.error_model.pullback(weights)
            weights = weights + more_weights
        gradient = self._solve(self._adjoint_kind, self.model.adjoint, state.xi, weights)
        if gradient is None:
            return state
        if self.prior.laplace:
            gradient += self.prior.laplace * np.sign(state.xi)
        gradient = self.prior.whiten_gradient(gradient) + through_error
        if not math.isfinite(gradient.dot(gradient)):
            self._fail("the gradient is not finite")
            return state
        return state.knowing(self.fidelity, Evaluation(potential, output, gradient))

    def output_gradients(self, position: Array, weights: Array) -> Array | None:
        """The gradient of w · G, uncorrected, for each row w of `weights`, unless a solve fails."""
        xi = self.prior.colour(position)
        if self._solve(self._forward_kind, self.model.forward, xi) is None:
            return None
        gradients = np.empty((len(weights), len(position)))
        for row, gradient in zip(weights, gradients, strict=True):
            found = self._solve(self._adjoint_kind, self.model.adjoint, xi, row)
            if found is None or not np.isfinite(found).all():
                return None
            gradient[:] = self.prior.whiten_gradient(found)
        return gradients

    def reproduces(self, state: State) -> bool:
        """Whether the model still gives the output that the state knows."""
        before = state.known[self.fidelity].output
        now = self.with_value(state._replace(known={})).known[self.fidelity].output
        if before is None or now is None:
            return before is None
        # In units of the noise, so that no reading hides behind another's scale or its own offset.
        change, size = (
            np.abs(each / self.likelihood.noise_sd).max() for each in (now - before, before)
        )
        return bool(change <= min(1e-6 * (size + 1), max(0.01, 1e-9 * size)))

    def _corrected(self, state: State, output: Array) -> Array:
        if self.error_model is None:
            return output
        return output + self.error_model(state.position, output)

    def _solve(self, kind: str, solve: Callable[..., Array], *arguments: Array) -> Array | None:
        seconds, timings = self._ledger.seconds, self.model.timings
        before = dict(timings)
        self._ledger.solves[kind] += 1
        started = perf_counter()
        try:
            return solve(*arguments)
        except SOLVE_FAILURES as error:
            self._fail(f"the solve failed ({error})", str(error).strip() or type(error).__name__)
            return None
        finally:
            seconds["solves"] += perf_counter() - started
            for phase, total in timings.items():
                spent = total - before.get(phase, 0.0)
                seconds[phase] += spent
                seconds["solves"] -= spent

    def _fail(self, cause: str, reason: str = "") -> None:
        self._ledger.count_failure(self.fidelity, reason or cause)
        self.last_failure = cause
