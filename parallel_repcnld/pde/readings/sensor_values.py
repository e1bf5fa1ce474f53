"""What the sensors read: scalar expressions at points, and integrals.

An expression is a formula in "samples", which are linear in the state or in an unknown: components
and their derivatives at the point. Between two steps, the state is interpolated linearly.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import ufl
from firedrake import TestFunction, assemble

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import expressions, vectors
from parallel_repcnld.pde.assembly.controls import Indices
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.formula import Formula
from parallel_repcnld.pde.assembly.unknown_set import Gradient
from parallel_repcnld.pde.readings.integrals import AssembledIntegrals, Integral
from parallel_repcnld.pde.readings.point_values import Observation, Place, Points
from parallel_repcnld.pde.readings.requests import Requests


class Group(NamedTuple):
    """Observations with one formula. A leaf is a slice of the samples, a place in ξ, or known."""

    observations: Indices
    formula: Formula
    leaves: list[Any]


class Readings:
    def __init__(self, problem: Discretisation, requests: Requests, segments: list[range]) -> None:
        self._problem, self._requests, self.count = problem, requests, len(requests.kinds)
        self._moments = problem.moments(requests.experiments, requests.times)
        self._groups: list[Group] = []
        self._sample_count = 0
        self._of_state: list[tuple[Indices, Indices, Any]] = []
        self._of_unknowns: list[tuple[slice, int, Any]] = []
        self._matrices: dict[Any, Any] = {}
        steps, *shares = requests.in_steps(problem)
        starts = np.array([each.start for each in segments])
        segment = np.searchsorted(starts, steps, side="right") - 1
        places = Place(steps - starts[segment], *shares)
        self._integrals: dict[int, AssembledIntegrals] = {}

        is_form = np.array([isinstance(each, ufl.Form) for each in requests.observed])
        self._at_points = np.flatnonzero(~is_form[requests.kinds])
        if len(self._at_points):
            self._points = Points(problem.space.mesh(), requests.sensors, self._at_points)
        for kind, observed in enumerate(requests.observed):
            observations = np.flatnonzero(requests.kinds == kind)
            if not is_form[kind]:
                formula = Formula(observed)
                leaves = [self._leaf(leaf, observations) for leaf in formula.leaves]
                self._groups.append(Group(observations, formula, leaves))
            elif not self._add_if_affine(observed, observations):
                integral = Integral(problem, observed)
                for index in observations.tolist():
                    own = AssembledIntegrals(problem, self._moments)
                    self._integrals.setdefault(segment[index], own).add(
                        index, places.at(index), integral
                    )
        self.needs_assembly = bool(self._integrals)

        self.linear: dict[int, tuple[Indices, Observation]] = {}
        if self._of_state:
            samples, owners, matrices = zip(*self._of_state, strict=True)
            sample, owner = np.concatenate(samples), np.concatenate(owners)
            matrix = scipy.sparse.csr_array(scipy.sparse.vstack(matrices))
            for index in np.unique(segment[owner]).tolist():
                rows = np.flatnonzero(segment[owner] == index)
                self.linear[index] = (
                    sample[rows],
                    Observation(matrix[rows], places.at(owner[rows]), problem.is_lagging),
                )
            self.step_of_sample = np.full(self._sample_count, -1)
            self.step_of_sample[sample] = steps[owner]
        self._samples, self._values = np.zeros(self._sample_count), np.zeros(self.count)
        # The commonest case: every sensor reads the same component of the state. The general way
        # would add 4 % to a coarse gradient of permeability.
        is_one = len(requests.observed) == len(self._of_state) == 1
        self._are_samples = is_one and self._groups[0].formula.is_one_leaf

    def _new_samples(self, observations: Indices, matrix: Any, unknown: int | None) -> slice:
        span = slice(self._sample_count, self._sample_count + len(observations))
        self._sample_count = span.stop
        if unknown is None:
            self._of_state.append((np.arange(span.start, span.stop), observations, matrix))
        else:
            self._of_unknowns.append((span, unknown, matrix))
        return span

    def _leaf(self, leaf: Any, observations: Indices) -> Any:
        problem, terminal = self._problem, expressions.terminal_of(leaf)
        rows = np.searchsorted(self._at_points, observations)
        if (place := problem.unknowns.place_of(leaf)) is not None:
            return place
        if terminal is problem.state or problem.unknowns.affect(leaf):
            if leaf not in self._matrices:
                self._matrices[leaf] = self._points.matrix(leaf, terminal)
            unknown = next(iter(problem.unknowns.within(leaf)), None)
            return self._new_samples(observations, self._matrices[leaf][rows], unknown)
        if expressions.is_uniform(terminal):
            return np.broadcast_to(self._moments.values(leaf), self.count)[observations]
        values, classes = np.empty(len(rows)), self._moments.classes(leaf)[observations]
        for each in np.unique(classes):
            self._moments.enter(observations[classes == each][0])
            values[classes == each] = self._points.values(leaf)[rows[classes == each]]
        return values

    def _add_if_affine(self, form: Any, observations: Indices) -> bool:
        """As a row of a matrix. By the assembler, impedance_tomography is 15 times slower."""
        state = self._problem.state
        changes = self._problem.unknowns.affect(form) or self._moments.affect(form)
        if changes or not expressions.is_affine(form, [state]):
            return False
        linear = expressions.slope(form, state, TestFunction(self._problem.space))
        if expressions.is_empty(linear):
            return False
        row = scipy.sparse.csr_array(vectors.read(assemble(linear))[None])
        samples = self._new_samples(observations, row[np.zeros_like(observations)], None)
        rest = expressions.at_zero(form, [state])
        offset = 0.0 if expressions.is_empty(rest) else float(assemble(rest))
        formula = Formula(ufl.Constant(form.ufl_domains()[0]) + offset)
        self._groups.append(Group(observations, formula, [samples]))
        return True

    def read(self, segment: int, window: vectors.Window) -> None:
        if segment in self.linear:
            samples, observation = self.linear[segment]
            self._samples[samples] = observation.apply(window.states.rows)
        if segment in self._integrals:
            self._integrals[segment].read(window.states.rows, self._values)

    def finish(self, xi: Array) -> Array:
        """The values, once every segment has been read."""
        for span, number, matrix in self._of_unknowns:
            self._samples[span] = matrix @ vectors.read(self._problem.unknowns.functions[number])
        vectors.summed(self._problem.space.comm, self._samples)
        if self._are_samples:
            return self._samples.copy()
        for group in self._groups:
            inputs = [self._input(leaf, xi) for leaf in group.leaves]
            self._values[group.observations] = group.formula(inputs)
        return self._values.copy()

    def _input(self, leaf: Any, xi: Array) -> Any:
        if isinstance(leaf, slice):
            return self._samples[leaf]
        return xi[leaf] if isinstance(leaf, int) else leaf

    def sample_weights(self, weights: Array, gradient: Gradient) -> Array:
        """The derivative in the samples, for one row of weights or several.

        What goes to the unknowns directly is added to `gradient`.
        """
        if self._are_samples:
            return weights
        found = np.zeros((*weights.shape[:-1], self._sample_count))
        for group in self._groups:
            wanted = [i for i, leaf in enumerate(group.leaves) if isinstance(leaf, slice | int)]
            for index, slope in group.formula.slopes(wanted).items():
                leaf, chained = group.leaves[index], weights[..., group.observations] * slope
                if isinstance(leaf, slice):
                    found[..., leaf] = chained
                elif self._problem.space.comm.rank == 0:
                    gradient.direct[..., leaf] += chained.sum(axis=-1)
        for span, number, matrix in self._of_unknowns:
            gradient.add(number, found[..., span] @ matrix)
        return found

    def add_sources(
        self,
        weights: Array,
        sample_weights: Array,
        gradient: Gradient,
        segment: int,
        window: vectors.Window,
        adjoints: Array,
    ) -> None:
        if segment in self.linear:
            samples, observation = self.linear[segment]
            observation.add_transpose(sample_weights[samples], adjoints)
        if segment in self._integrals:
            self._integrals[segment].add_sources(window.states.rows, weights, adjoints, gradient)
