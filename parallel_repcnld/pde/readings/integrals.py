"""Readings that are integrals, such as a flux, and are not affine in the state alone."""

from functools import cached_property
from typing import Any

from firedrake import TestFunction

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.assembler import Assembly
from parallel_repcnld.pde.assembly.controls import Moments
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.expressions import is_empty, slope
from parallel_repcnld.pde.assembly.unknown_set import Gradient
from parallel_repcnld.pde.readings.point_values import Place


class Integral:
    def __init__(self, problem: Discretisation, form: Any) -> None:
        self._problem, self._form, self.value = problem, form, Assembly(form)

    @cached_property
    def slopes(self) -> dict[int | None, Assembly]:
        """In the state, under None, and in each unknown, under its number."""
        functions: dict[int | None, Any] = dict(enumerate(self._problem.unknowns.functions))
        functions[None] = self._problem.state
        forms = {
            key: slope(self._form, function, TestFunction(function.function_space()))
            for key, function in functions.items()
        }
        return {key: Assembly(form) for key, form in forms.items() if not is_empty(form)}


class AssembledIntegrals:
    """Those of one segment of steps, each assembled on the state at its own time."""

    def __init__(self, problem: Discretisation, moments: Moments) -> None:
        self._state, self._moments, self._is_lagging = problem.state, moments, problem.is_lagging
        self._at: dict[Place, list[tuple[int, Integral]]] = {}

    def add(self, observation: int, place: Place, integral: Integral) -> None:
        self._at.setdefault(place, []).append((observation, integral))

    def read(self, states: Array, values: Array) -> None:
        for place, listed in self._at.items():
            self._enter(place, states)
            for observation, integral in listed:
                values[observation] = integral.value()

    def add_sources(
        self, states: Array, weights: Array, adjoints: Array, gradient: Gradient
    ) -> None:
        for place, listed in self._at.items():
            weighted = [(weights[index], each) for index, each in listed if weights[index]]
            if weighted:
                self._enter(place, states)
            for weight, integral in weighted:
                for number, assembly in integral.slopes.items():
                    derivative = weight * assembly()
                    if number is None:
                        for level, share in self._shares(place):
                            adjoints[level] += share * derivative
                    else:
                        gradient.add(number, derivative)

    def _enter(self, place: Place, states: Array) -> None:
        self._moments.enter(self._at[place][0][0])
        before, after = (share * states[level] for level, share in self._shares(place))
        vectors.write(self._state, before + after)

    def _shares(self, place: Place) -> list[tuple[int, Array]]:
        later = place.later_share(self._is_lagging)
        return [(place.before, 1 - later), (place.before + 1, later)]
