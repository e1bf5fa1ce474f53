"""A discretised PDE as one residual for each time level: F(uₙ, uₙ₋₁, tₙ; m) = 0.

A steady problem is the case of one level with no uₙ₋₁. Level 0 holds the initial state, or a
steady problem's first guess.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, derivative
from firedrake.assemble import get_assembler
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import vectors


def depends_on(subject: Any, terminal: Any) -> bool:
    if isinstance(subject, ufl.Form):
        return any(depends_on(integral.integrand(), terminal) for integral in subject.integrals())
    if terminal is None or not isinstance(subject, ufl.core.expr.Expr):
        return False
    return any(each is terminal for each in traverse_unique_terminals(subject))


def with_fixed_quadrature(form: Any) -> Any:
    """Left to itself, a derivative may get another rule than its form, and so not be exact."""

    def fixed(integral: Any) -> Any:
        degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
        metadata = {"quadrature_degree": int(np.max(degree)), **integral.metadata()}
        return integral.reconstruct(metadata=metadata)

    return ufl.Form(list(map(fixed, form.integrals())))


class Assembly:
    """A form with its assembler and its tensor, made once: making them costs more than a solve."""

    def __init__(self, form: Any, bcs: Sequence[Any] = ()) -> None:
        options = {"bcs": list(bcs), "mat_type": "aij"} if len(form.arguments()) == 2 else {}
        self._assembler = get_assembler(form, **options)
        self._tensor = self._assembler.assemble()

    @property
    def matrix(self) -> Any:
        return self._tensor.petscmat

    def __call__(self) -> Any:
        return self._assembler.assemble(tensor=self._tensor)


@dataclass(frozen=True)
class Discretisation:
    residual: Any
    state: Any
    unknown: Any
    bcs: Sequence[Any]
    steps: int = 1
    previous: Any = None
    time: Any = None
    time_step: float = 0.0

    @cached_property
    def space(self) -> Any:
        return self.state.function_space()

    @cached_property
    def jacobian(self) -> Any:
        return expand_derivatives(derivative(self.residual, self.state))

    @cached_property
    def carry(self) -> Any:
        """−∂F/∂uₙ₋₁, or None for a steady problem."""
        if self.previous is None:
            return None
        return expand_derivatives(derivative(-self.residual, self.previous))

    @cached_property
    def has_one_operator(self) -> bool:
        """Whether the problem is linear, with the same matrices at every time."""
        changing = self.state, self.previous, self.time
        return not any(
            depends_on(form, each) for form in (self.jacobian, self.carry) for each in changing
        )

    @cached_property
    def boundary(self) -> Any:
        """The indices of this rank's degrees of freedom that Dirichlet conditions fix."""
        marker = Function(self.space).assign(1)
        for condition in self.bcs:
            condition.zero(marker)
        return np.flatnonzero(vectors.read(marker) == 0)

    def load(self, state: Any) -> Any:
        """−F(state, 0, t)."""
        known = {self.state: state}
        if self.previous is not None:
            known[self.previous] = ufl.zero(*self.state.ufl_shape)
        return expand_derivatives(ufl.replace(-self.residual, known))

    def set_level(self, level: int) -> None:
        if self.time is not None:
            self.time.assign(level * self.time_step)

    def boundary_values(self) -> Array:
        """At the current time."""
        values = Function(self.space)
        for condition in self.bcs:
            condition.apply(values)
        return vectors.read(values)[self.boundary]
