"""The derivative in the unknown function m, from the states and the adjoints."""

from typing import Any

import numpy as np
import ufl
from firedrake import (
    INC,
    Cofunction,
    Constant,
    Function,
    TestFunction,
    assemble,
    derivative,
    interpolate,
)
from ufl.algorithms import expand_derivatives

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import vectors
from parallel_repcnld.pde.discretisation import Assembly, Discretisation, depends_on

# One form covers this many levels, which share its geometry and the cost of calling it.
LEVELS_PER_FORM = 10


class ResidualSensitivity:
    """−Σₙ λₙᵀ ∂F/∂m (uₙ, uₙ₋₁, tₙ). Its cost does not depend on the number of parameters."""

    def __init__(self, problem: Discretisation) -> None:
        self._problem = problem
        width = min(LEVELS_PER_FORM, problem.steps)
        self._states = [Function(problem.space) for _ in range(width + 1)]
        self._adjoints = [Function(problem.space) for _ in range(width)]
        self._times = [Constant(0.0) for _ in range(width)]
        (test,) = problem.residual.arguments()
        terms = []
        for slot, adjoint in enumerate(self._adjoints):
            mapping = {
                test: adjoint,
                problem.state: self._states[slot + 1],
                problem.previous: self._states[slot],
                problem.time: self._times[slot],
            }
            mapping.pop(None, None)
            terms.append(ufl.replace(-problem.residual, mapping))
        form = expand_derivatives(derivative(sum(terms), problem.unknown))
        self._uses_time = depends_on(form, self._times[0])
        self._assembly = Assembly(form)

    def __call__(self, states: Array, adjoints: Array) -> Array:
        last, total = self._problem.steps, np.zeros(())
        for first in range(0, last, len(self._adjoints)):
            # Slots past the last level get its state, which is safe to evaluate, and no weight.
            for level, function in enumerate(self._states, first):
                vectors.write(function, states[min(level, last)])
            for level, function in enumerate(self._adjoints, first + 1):
                vectors.write(function, adjoints[level] if level <= last else 0 * adjoints[last])
            for level, time in enumerate(self._times if self._uses_time else (), first + 1):
                time.assign(min(level, last) * self._problem.time_step)
            total = total + vectors.read(self._assembly())
        return total


class InitialState:
    """u₀, interpolated from an expression that may hold the unknown.

    Where the expression jumps between cells, a node takes the average. Plain interpolation takes
    whichever cell comes last, which depends on the partition and is not what its adjoint assumes.
    """

    def __init__(self, expression: Any, problem: Discretisation) -> None:
        self._problem = problem
        self._expression = ufl.as_ufl(expression)
        self.varies = depends_on(self._expression, problem.unknown)
        if self.varies:
            self._cells_at_node = self._summed(Constant(np.ones(problem.state.ufl_shape)))
            self._weights = Cofunction(problem.space.dual())
            direction = TestFunction(problem.unknown.function_space())
            slope = expand_derivatives(ufl.derivative(self._expression, problem.unknown, direction))
            self._transposed = interpolate(slope, self._weights)

    def values(self) -> Array:
        self._problem.set_level(0)
        if self.varies:
            return self._summed(self._expression) / self._cells_at_node
        return vectors.read(Function(self._problem.space).interpolate(self._expression))

    def _summed(self, expression: Any) -> Array:
        return vectors.read(assemble(interpolate(expression, self._problem.space, access=INC)))

    def pullback(self, weights: Array) -> Array:
        self._problem.set_level(0)
        vectors.write(self._weights, weights)
        return vectors.read(assemble(self._transposed))
