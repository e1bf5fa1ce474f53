"""The two protocols that a user's model may follow, and one checked view of either."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError, SolveError

SOLVE_FAILURES = (SolveError, np.linalg.LinAlgError, FloatingPointError, OverflowError)


class ForwardModel(Protocol):
    """Predicts the observations. Without `pullback` it is sampled by pCN."""

    def predict(self, xi: Array) -> Array: ...

    def pullback(self, xi: Array, weights: Array) -> Array:
        """J(ξ)ᵀ·weights. The latest call of `predict` was at this `xi`."""


class PotentialModel(Protocol):
    """Gives the misfit ψ itself. Without `gradient` it is sampled by pCN."""

    def potential(self, xi: Array) -> float: ...

    def gradient(self, xi: Array) -> Array: ...


class CheckedModel:
    """Gives both protocols one form, and checks the shape of all that the model returns.

    The model gets the first `size` entries of ξ, and so never sees a learnt noise level.
    """

    def __init__(self, model: Any, fidelity: str, size: int, observations: int | None) -> None:
        self.model = model
        self.fidelity = fidelity
        self.timings: Mapping[str, float] = getattr(model, "timings", {})
        self._size = size
        self._predicts = observations is not None
        self._outputs = observations or 1
        self._latest: Array | None = None
        self._names = ("predict", "pullback") if self._predicts else ("potential", "gradient")
        self._forward = getattr(model, self._names[0], None)
        self._adjoint = getattr(model, self._names[1], None)
        self.has_gradient = callable(self._adjoint)
        self._many = getattr(model, "pullback_many", None) if self._predicts else None
        quantities = getattr(model, "quantities", None)
        self.quantities = quantities if callable(quantities) else None
        self.row_cost = float(getattr(model, "row_cost", 1.0))
        if not callable(self._forward):
            raise InputError(
                f"The factory's {fidelity} model, a {type(model).__name__}, has no method "
                f"{self._names[0]}(xi). With observations in [data] a model needs predict(xi); "
                "without them it needs potential(xi)."
            )

    def is_solved_at(self, xi: Array) -> bool:
        latest, size = self._latest, self._size
        return xi is latest or (latest is not None and np.array_equal(xi[:size], latest[:size]))

    def forward(self, xi: Array) -> Array:
        assert self._forward is not None
        self._latest = None
        # Copies both ways, as a model may write to its argument or reuse its result's buffer.
        output = self._checked(self._forward(self._own(xi)), (self._outputs,), self._names[0])
        self._latest = xi
        return output

    def adjoint(self, xi: Array, weights: Array) -> Array:
        """For one vector of weights, or for each row."""
        assert self._adjoint is not None
        if weights.ndim > 1 and self._many is None:
            return np.reshape([self._one_adjoint(xi, row) for row in weights], (-1, self._size))
        if weights.ndim > 1 and self._many is not None:
            found = self._many(self._own(xi), weights)
            return self._checked(found, (len(weights), self._size), "pullback_many")
        return self._one_adjoint(xi, weights)

    def _one_adjoint(self, xi: Array, weights: Array) -> Array:
        assert self._adjoint is not None
        own = self._own(xi)
        gradient = self._adjoint(own, weights) if self._predicts else self._adjoint(own)
        return self._checked(gradient, (self._size,), self._names[1])

    def _own(self, xi: Array) -> Array:
        return xi[: self._size].copy()

    def _checked(self, result: Any, shape: tuple[int, ...], method: str) -> Array:
        try:
            values = np.array(result, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            values = None
        if result is not None and values is not None and values.shape == shape:
            return values
        found = f"a {type(result).__name__}" if result is None or values is None else None
        wanted = {"predict": "one value for each observation", "potential": "a single number"}
        raise InputError(
            f"{method}() of the {self.fidelity} model returned "
            f"{found or f'shape {np.shape(result)}'}, where shape {shape} is needed: "
            f"{wanted.get(method, 'one value for each parameter')}."
        )
