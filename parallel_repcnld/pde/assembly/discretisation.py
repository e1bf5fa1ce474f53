"""A discretised PDE as one residual for each step: F(uₙ, uₙ₋₁, vₙ₋₁; m, controlsₙ) = 0.

The steps of all experiments are numbered in one list. A steady problem has one for each experiment,
and no uₙ₋₁. Only a problem of second order in time has the velocity v.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function, as_tensor, derivative
from ufl.algorithms import expand_derivatives

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.controls import Control, Indices, Moments
from parallel_repcnld.pde.assembly.expressions import at_zero, depends_on, is_affine
from parallel_repcnld.pde.assembly.separation import Terms, separate
from parallel_repcnld.pde.assembly.unknown_set import UnknownSet


class Clock(NamedTuple):
    """The time levels of one experiment."""

    times: Array  # from 0
    lengths: Array  # of the steps between them
    time: Any  # the user's Constant for t, or None
    length: Any  # the Constant for a step's length
    earlier_time: Any  # the Constant for the time at a step's start
    weights: Array  # θ: how far through each step its equation holds
    weight: Any  # that as a number, or as a Constant if it changes
    settled: int = 0  # the first level at which parts with no time derivative are right
    lagging: Sequence[int] = ()  # the components whose level n holds their value at θ of step n


@dataclass(frozen=True)
class Discretisation:
    residual: Any
    state: Any
    unknowns: UnknownSet
    bcs: Sequence[Any]
    experiments: Moments
    clock: Clock | None = None
    earlier: Sequence[Any] = field(default_factory=list)  # the functions uₙ₋₁ and vₙ₋₁
    initial: Sequence[Any] = field(default_factory=list)  # their expressions at t = 0

    @cached_property
    def space(self) -> Any:
        return self.state.function_space()

    @cached_property
    def components(self) -> list[slice]:
        return vectors.components(self.space)

    @cached_property
    def steps_per_experiment(self) -> int:
        return 1 if self.clock is None else len(self.clock.lengths)

    @cached_property
    def steps(self) -> Moments:
        if self.clock is None:
            return self.experiments
        count = self.steps_per_experiment
        experiment, step = np.divmod(np.arange(self.experiments.count * count), count)
        moments = self.moments(experiment, self.clock.times[step + 1])
        own = [
            Control.of_numbers(terminal, values[step])
            for terminal, values in (
                (self.clock.length, self.clock.lengths),
                (self.clock.earlier_time, self.clock.times),
                (self.clock.weight, self.clock.weights),
            )
            if depends_on(self.residual, terminal)
        ]
        return Moments(moments.count, moments.controls + [c for c in own if len(c.table) > 1])

    def moments(self, experiments: Indices, times: Array) -> Moments:
        controls = [control.at(experiments) for control in self.experiments.controls]
        if self.clock is not None and self.clock.time is not None:
            controls.append(Control.of_numbers(self.clock.time, times))
        return Moments(len(experiments), controls)

    def changes_in_time(self, classes: Indices) -> bool:
        return bool(np.ptp(classes.reshape(self.experiments.count, -1), axis=1).any())

    @cached_property
    def jacobian(self) -> Any:
        return expand_derivatives(derivative(self.residual, self.state))

    @cached_property
    def carries(self) -> list[Any]:
        """−∂F/∂uₙ₋₁ and −∂F/∂vₙ₋₁, as far as the problem has them."""
        return [expand_derivatives(derivative(-self.residual, each)) for each in self.earlier]

    @cached_property
    def load(self) -> Any:
        return at_zero(-self.residual, [self.state, *self.earlier])

    @cached_property
    def is_linear(self) -> bool:
        return is_affine(self.residual, [self.state, *self.earlier])

    @cached_property
    def boundary(self) -> Indices:
        """The indices of this rank's degrees of freedom that Dirichlet conditions fix."""
        return np.flatnonzero(self.fixed_by(self.bcs))

    @cached_property
    def boundary_values(self) -> list[Any]:
        """Of each Dirichlet condition, as the user wrote it."""
        given = [getattr(condition, "_original_arg", None) for condition in self.bcs]
        return [as_tensor(each) if isinstance(each, list | tuple) else each for each in given]

    @cached_property
    def is_lagging(self) -> Any:
        """For each of this rank's degrees of freedom."""
        lagging = list(self.clock.lagging) if self.clock else []
        return vectors.probes(self.space)[lagging].any(axis=0)

    def fixed_by(self, bcs: Sequence[Any]) -> Any:
        marker = Function(self.space).assign(1)
        for condition in bcs:
            condition.zero(marker)
        return vectors.read(marker) == 0

    def separated(self, subject: Any) -> Terms:
        symbols = self.steps.symbols
        return separate(subject, [*symbols, *self.unknowns.scalars], symbols)
