"""Initial states and Dirichlet values: expressions at the nodes, which may hold unknowns."""

from typing import Any

import numpy as np
import ufl
from firedrake import INC, Cofunction, Function, TestFunction, assemble, dx, interpolate, par_loop
from ufl.algorithms import expand_derivatives

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.pde.assembly import constants, vectors
from parallel_repcnld.pde.assembly.controls import Moments, representatives
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.expressions import depends_on, slope
from parallel_repcnld.pde.assembly.separation import separate
from parallel_repcnld.pde.assembly.uniform_factors import Factors
from parallel_repcnld.pde.assembly.unknown_set import Gradient


class Interpolant:
    """Σⱼ θⱼ gⱼ at the nodes of a space, for each of some moments.

    Where an expression in the unknowns jumps between cells, a node takes the average. Plain
    interpolation takes whichever cell comes last, which depends on the partition and is not what
    its adjoint assumes.
    """

    def __init__(self, problem: Discretisation, expression: Any, space: Any, moments: Moments):
        self._space, self._moments, self._spread = space, moments, constants.Spread(space)
        self.size = space.dof_dset.layout_vec.local_size
        self.varies = problem.unknowns.affect(expression)
        self._cells_at_node = _cells_at_node(self._spread) if self.varies else np.ones(1)
        # The transpose of an interpolation averages over a node's cells, but not a constant's.
        self._constant_cells = self._spread.added_up(self._spread.copied_out(np.ones(self.size)))
        symbols = [*moments.symbols, *problem.unknowns.scalars] if self.varies else []
        terms = separate(expand_derivatives(expression) if symbols else expression, symbols)
        self._factors, self._terms = Factors(terms, problem.unknowns, moments), list(terms.values())
        self._classes = [moments.classes(term) for term in self._terms]
        self._varying = [problem.unknowns.affect(term) for term in self._terms]
        self._latest: dict[int, tuple[int, Array]] = {}  # of each term, with its class
        self._weights = Cofunction(self._spread.space.dual())
        self._transposes = [
            (index, number, interpolate(self._spread.ordered(derivative), self._weights))
            for index, term in enumerate(self._terms)
            for number in problem.unknowns.within(term)
            for function in [problem.unknowns.functions[number]]
            for derivative in [slope(term, function, TestFunction(function.function_space()))]
            if not isinstance(derivative, ufl.classes.Zero)
        ]
        self.values(0)  # now, as the expression may be the state itself

    def refresh(self, xi: Array) -> None:
        self._factors.refresh(xi)
        self._latest = {i: each for i, each in self._latest.items() if not self._varying[i]}

    def values(self, moment: int) -> Array:
        if not self.varies and self._terms:
            return self._term(0, moment)
        total = np.zeros(self.size)
        for index, factor in enumerate(self._factors.values[:, moment]):
            total += factor * self._term(index, moment)
        return total

    def pullback(self, moment: int, weights: Array, gradient: Gradient) -> None:
        for index in self._factors.varying:
            pairing = weights @ self._term(index, moment)
            for place, slopes in self._factors.slopes(index):
                gradient.direct[place] += slopes[moment] * pairing
        for index, number, transposed in self._transposes:
            self._moments.enter(moment)
            shares = self._factors.values[index, moment] * weights / self._constant_cells
            vectors.write(self._weights, self._spread.copied_out(shares))
            gradient.add(number, vectors.read(assemble(transposed)))

    def _term(self, index: int, moment: int) -> Array:
        key = self._classes[index][moment]
        if index not in self._latest or self._latest[index][0] != key:
            self._moments.enter(moment)
            if self._varying[index]:
                term, spread = self._spread.ordered(self._terms[index]), self._spread
                summed = vectors.read(assemble(interpolate(term, spread.space, access=INC)))
                self._latest[index] = key, spread.added_up(summed) / self._cells_at_node
            else:
                self._latest[index] = key, constants.interpolated(self._terms[index], self._space)
        return self._latest[index][1]


def initial_values(problem: Discretisation) -> list[Interpolant]:
    """The state and any velocity, with a moment for each experiment."""
    count = problem.experiments.count
    starts = problem.moments(np.arange(count), np.zeros(count))
    return [Interpolant(problem, each, problem.space, starts) for each in problem.initial]


def _cells_at_node(spread: constants.Spread) -> Array:
    counts = Function(spread.space)
    for part in counts.subfunctions:
        width = part.function_space().block_size
        domain = f"{{[i, j]: 0 <= i < count.dofs and 0 <= j < {width}}}"
        par_loop((domain, "count[i, j] = count[i, j] + 1"), dx, {"count": (part, INC)})
    return spread.added_up(vectors.read(counts))


class DirichletValues:
    """`at(steps)` has a row for each step, and a column for each of the problem's `boundary`."""

    def __init__(self, problem: Discretisation) -> None:
        given = problem.boundary_values
        if any(depends_on(each, problem.state, *problem.state.subfunctions) for each in given):
            raise InputError("A Dirichlet value holds the state. Write that condition in the form.")
        self.classes = problem.steps.classes(*given)
        self._first_steps = representatives(self.classes)
        self._table = np.zeros((len(self._first_steps), len(problem.boundary)))
        self._unknown: list[tuple[Interpolant, Any, Any]] = []
        known = []
        for index, (condition, value) in enumerate(zip(problem.bcs, given, strict=True)):
            if problem.unknowns.affect(value):
                self._add_unknown(problem, index, value)
            else:
                known.append(condition)
        values = Function(problem.space)
        for row, step in zip(self._table, self._first_steps, strict=True):
            problem.steps.enter(step)
            for condition in known:
                condition.apply(values)
            row[:] = vectors.read(values)[problem.boundary]
        self.varies = bool(self._unknown)
        self.are_zero = vectors.everywhere(
            problem.space.comm, not (self.varies or self._table.any())
        )

    def _add_unknown(self, problem: Discretisation, index: int, value: Any) -> None:
        condition = problem.bcs[index]
        # Where conditions meet, the later one holds.
        is_own = problem.fixed_by([condition]) & ~problem.fixed_by(problem.bcs[index + 1 :])
        numbers = Function(problem.space)
        vectors.write(numbers, np.arange(len(is_own), dtype=float))
        for each in condition._indices:
            numbers = numbers.sub(each)
        in_state = vectors.read(numbers).astype(int)
        nodes = np.flatnonzero(is_own[in_state])
        space = condition.function_space().collapse()
        interpolant = Interpolant(problem, value, space, problem.steps)
        self._unknown.append(
            (interpolant, nodes, np.searchsorted(problem.boundary, in_state[nodes]))
        )

    def refresh(self, xi: Array) -> None:
        for interpolant, nodes, columns in self._unknown:
            interpolant.refresh(xi)
            for row, step in zip(self._table, self._first_steps, strict=True):
                row[columns] = interpolant.values(step)[nodes]

    def at(self, steps: range) -> Array:
        return self._table[self.classes[steps.start : steps.stop]]

    def pullback(self, steps: range, reactions: Array, gradient: Gradient) -> None:
        """`reactions` are the derivatives in the rows of `at(steps)`."""
        classes = self.classes[steps.start : steps.stop]
        for each in np.unique(classes):
            summed = reactions[classes == each].sum(axis=0)
            for interpolant, nodes, columns in self._unknown:
                weights = np.zeros(interpolant.size)
                weights[nodes] = summed[columns]
                interpolant.pullback(self._first_steps[each], weights, gradient)
