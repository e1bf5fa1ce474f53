"""What steady and transient models share: `predict`, and its exact discrete adjoint, `pullback`."""

from collections.abc import Callable
from functools import cached_property, partial, wraps
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import annotate_tape, no_annotations

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.abilities import SHORTCUTS
from parallel_repcnld.pde import arguments
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.expressions import depends_on
from parallel_repcnld.pde.assembly.interpolants import initial_values
from parallel_repcnld.pde.assembly.unknown_set import Gradient, UnknownSet
from parallel_repcnld.pde.known_values import KnownValues
from parallel_repcnld.pde.readings.combination import Combination
from parallel_repcnld.pde.readings.requests import Requests
from parallel_repcnld.pde.readings.sensor_values import Readings
from parallel_repcnld.pde.solvers import regularity, solver_choice
from parallel_repcnld.pde.solvers.nullspace import NullSpace
from parallel_repcnld.pde.stepping.batch import Batch
from parallel_repcnld.pde.stepping.linear import LinearStepper
from parallel_repcnld.pde.stepping.nonlinear import NewtonStepper
from parallel_repcnld.pde.stepping.reciprocity import Reciprocity
from parallel_repcnld.pde.stepping.summed_reciprocity import SummedReciprocity
from parallel_repcnld.pde.stepping.sweeps import Plan, Sweeps
from parallel_repcnld.pde.unknowns import Scalars
from parallel_repcnld.runtime import problem_warnings

BATCHED_ROW_COST = 0.2
SOLVE_SHARE = 1 / 3  # of that
# A solve's cost is (unknowns^growth + overhead)·(steps + factorising), by 2-D timings to 120².
COST_GROWTH = 1.2
OVERHEAD = 300
STEPS_LIKE_FACTORISING = 15


Posed = tuple[Discretisation, Requests, dict[str, Requests]]  # the last are the quantities


def _entry(method: Callable[..., Any]) -> Callable[..., Any]:
    """A call from outside follows what has been assigned since the last. It leaves the user's
    tape, time and keys of `experiments` as they were: another model may take those for known.
    """

    @no_annotations
    def guarded(self: "FormModel", *values: Any, **options: Any) -> Any:
        with vectors.preserved(self._controls):
            return method(self, *values, **options)

    @wraps(method)
    def entered(self: "FormModel", *values: Any, **options: Any) -> Any:
        if not self._known.are_unchanged():
            self._set_up_again()
        # The guard would be 3 % of a coarse gradient.
        return (guarded if self._controls or annotate_tape() else method)(self, *values, **options)

    return entered


class FormModel:
    """`pose` reads the user's arguments, which are `given`, with the values that they have now."""

    @no_annotations
    def __init__(
        self,
        pose: Callable[[], Posed],
        given: Any,
        state: Any,
        nullspaces: tuple[Any, Any],
        memory_mb: float,
        combining: tuple[Any, Any] = (None, None),
    ) -> None:
        """`combining` are the user's `sums` and `transform`."""
        arguments.require_function(state)
        self._combining = combining
        self._pose, self._given = pose, given
        self._nullspaces, self._memory_mb = nullspaces, memory_mb
        self._first_state, self._choice = vectors.read(state), ("auto", "")
        self.timings: dict[str, float] = {}
        with problem_warnings.collected() as self.problem_warnings:
            self._set_up()

    def _set_up(self) -> None:
        problem, requests, quantities = self._pose()
        self._combination, self._data_count = None, len(requests.kinds)
        if any(each is not None for each in self._combining):
            self._combination = Combination(*self._combining, self._data_count)
            self._data_count = self._combination.count
        time = problem.clock and problem.clock.time
        self._controls = [*problem.experiments.terminals, *[time] * (time is not None)]
        with vectors.preserved(self._controls):
            self._assemble(problem, requests, quantities)
        own = [*self._controls, *problem.unknowns.functions]
        self._known = KnownValues(self._given, problem.state, own)

    @no_annotations
    def _set_up_again(self) -> None:
        """A known value may have gone into any matrix, table or judgement of the last set-up."""
        state, parts = self._problem.state, self._problem.unknowns.parts
        if self._known.has_mesh_moved() and not all(isinstance(each, Scalars) for each in parts):
            raise InputError(
                "The mesh has moved since the model was made, and its field still has the basis of "
                "the old one. Move the mesh before you make the field."
            )
        self._known.are_stale = True  # so that a set-up that fails half way is never used
        with vectors.preserved([state]):
            vectors.write(state, self._first_state)
            self._set_up()
        PETSc.garbage_cleanup(self._comm)

    def _assemble(
        self, problem: Discretisation, requests: Requests, quantities: dict[str, Requests]
    ) -> None:
        self._problem, self._comm, unknowns = problem, problem.space.comm, problem.unknowns
        for name in ("_batch", "_reciprocity"):
            self.__dict__.pop(name, None)
        _check_use(problem, requests, self._nullspaces, self._memory_mb)
        unknowns.assign(regularity.generic_point(unknowns))
        plan = Plan.within(self._memory_mb, problem, _steps_needed(problem, requests))
        with np.errstate(all="ignore"):
            initial = initial_values(problem)
            self._readings = Readings(problem, requests, plan.segments(problem, plan.used))
            right, left = self._nullspaces
            nullspace = None if right is None else NullSpace(problem, right, left)
            kind = LinearStepper if problem.is_linear else NewtonStepper
            self.stepper = kind(problem, plan.width, nullspace)
        self.stepper.time_into(self.timings)
        self._sweeps = Sweeps(problem, plan, initial, self.stepper)
        self._solved_at: bytes | None = None
        if quantities:
            used = max(plan.used, *(_steps_needed(problem, each) for each in quantities.values()))
            self._forecast = plan.segments(problem, used)
            self._derived = {
                name: Readings(problem, each, self._forecast) for name, each in quantities.items()
            }
            self.quantities = self._quantities

        self.solver_options: dict[str, Any] = {}
        self.size, self.blocks, self.units = unknowns.size, unknowns.blocks, unknowns.units()
        self.unknowns: int = problem.space.dim()
        self.useful_ranks = solver_choice.useful_ranks(self.stepper.system)
        self.cost = (self.unknowns**COST_GROWTH + OVERHEAD) * self._steps_in_all()
        self.description = unknowns.description()
        self.reading_places = None if self._combination else requests.sensors
        self.report_constants = no_annotations(partial(_constants, unknowns, requests))

    @_entry
    def use_solver(self, kind: str = "auto", options: str = "") -> None:
        """Takes the values of solver.type and solver.options in the config."""
        self.solver_options = self.stepper.use_solver(kind, options)
        self._choice, self._solved_at = (kind, options), None

    @_entry
    def predict(self, xi: Array) -> Array:
        return self._predict(xi)

    def _predict(self, xi: Array) -> Array:
        if not self.solver_options:
            self.use_solver(*self._choice)
        xi, self._solved_at = np.asarray(xi, float), None
        if xi.shape != (self.size,):
            raise InputError(f"The model has {self.size} parameters, and xi has shape {xi.shape}.")
        self._sweeps.forward(xi, self._readings.read)
        self._solved_at = xi.tobytes()
        readings = self._readings.finish(xi)
        return self._combination(readings) if self._combination else readings

    @_entry
    def pullback(self, xi: Array, weights: Array) -> Array:
        xi, weights = self._solve_at(xi), self._on_readings(np.asarray(weights, float))
        gradient = Gradient(self._problem.unknowns)
        sample_weights = self._readings.sample_weights(weights, gradient)
        add_sources = partial(self._readings.add_sources, weights, sample_weights, gradient)
        self._sweeps.backward(add_sources, gradient)
        with self.stepper.assembling:
            return vectors.summed(self._comm, gradient.total())

    @_entry
    def pullback_many(self, xi: Array, weights: Array) -> Array:
        """weights @ J, with a row of `weights` for each row of the result."""
        weights = np.asarray(weights, float)
        if len(weights) > self._data_count:
            return weights @ FormModel.whole_jacobian(self, xi)
        return self._by_blocks(xi, weights)

    @_entry
    def whole_jacobian(self, xi: Array) -> Array:
        return self._by_blocks(xi, None)

    def _by_blocks(self, xi: Array, given: Array | None) -> Array:
        """Without weights, it is the whole Jacobian."""

        def weights(first: int, last: int) -> Array:
            return np.eye(last - first, count, first) if given is None else given[first:last]

        count = self._data_count if given is None else len(given)
        found, batch, shared = np.empty((count, self.size)), self._batch, self._reciprocity
        if batch is None:
            # A shortcut of a subclass applies that class's changes itself, so not twice.
            is_extended = any(
                getattr(type(self), each) is not vars(FormModel)[each] for each in SHORTCUTS
            )
            pullback = partial(FormModel.pullback, self) if is_extended else self.pullback
            for row, gradient in enumerate(found):
                gradient[:] = pullback(xi, weights(row, row + 1)[0])
            return found
        self._solve_at(xi)
        if shared is not None and count * self._problem.steps.count < _in_rows(shared):
            shared = None
        if isinstance(shared, SummedReciprocity):
            assert self._combination
            whole = self._combination.chained(vectors.summed(self._comm, shared()))
            return whole if given is None else given @ whole
        of_samples = shared(batch.rows) if shared else None
        for first in range(0, count, batch.rows):
            last = min(first + batch.rows, count)
            found[first:last] = batch(self._on_readings(weights(first, last)), of_samples)
        return vectors.summed(self._comm, found)

    def _on_readings(self, weights: Array) -> Array:
        return self._combination.pullback(weights) if self._combination else weights

    @property
    def row_cost(self) -> float:
        """Of one row of `pullback_many`, in forward solves: a batch shares the factorisation."""
        return BATCHED_ROW_COST if self._can_batch() else 1.0

    @property
    def jacobian_cost(self) -> float:
        """Of `whole_jacobian`, in forward solves."""
        if (shared := self._reciprocity) is None:
            return self.row_cost * self._data_count
        one_experiment = (1 + STEPS_LIKE_FACTORISING) / self._steps_in_all()
        return self.row_cost * one_experiment * _in_rows(shared)

    @property
    def jacobian_solves(self) -> int:
        return self._reciprocity.solves if self._reciprocity else self._data_count

    def _steps_in_all(self) -> int:
        """Of a forward solve, with the factorisations."""
        steps, shared = sum(map(len, self._sweeps.segments)), self.stepper.superposition
        matrices = 1 + int(self.stepper.operator.classes.max())
        return (len(shared.solved) if shared else steps) + STEPS_LIKE_FACTORISING * matrices

    @cached_property
    def _reciprocity(self) -> Reciprocity | SummedReciprocity | None:
        problem, classes = self._problem, self.stepper.operator.classes
        is_shared = problem.is_linear and classes.max() + 1 < len(classes)
        if not (is_shared and self._can_batch() and self._readings.linear):
            return None
        given = self.stepper, self._readings, self._sweeps.windows[0]
        found: Reciprocity | SummedReciprocity
        if self._combination and self._readings.are_samples and self._batch:
            found = SummedReciprocity(*given, self._combination.sums, self._batch.rows)
        else:
            found = Reciprocity(*given)
        return found if found.fits and 0 < found.solves < self._readings.count else None

    def _can_batch(self) -> bool:
        is_plain = not (self._readings.needs_assembly or self.stepper.dirichlet.varies)
        return self._problem.clock is None and self._sweeps.keeps_all and is_plain

    @cached_property
    def _batch(self) -> Batch | None:
        window = self._sweeps.windows[0]
        return Batch(self.stepper, self._readings, window) if self._can_batch() else None

    @_entry
    def _quantities(self, xi: Array) -> dict[str, Array]:
        xi = self._solve_at(xi)

        def read(segment: int, window: vectors.Window) -> None:
            for readings in self._derived.values():
                readings.read(segment, window)

        if self._sweeps.keeps_all and self._forecast == self._sweeps.segments:
            for segment, window in enumerate(self._sweeps.windows):
                read(segment, window)
        else:
            self._sweeps.forecast(self._forecast, read)
        found = {name: readings.finish(xi) for name, readings in self._derived.items()}
        return {name: each.reshape(()) if len(each) == 1 else each for name, each in found.items()}

    def _solve_at(self, xi: Array) -> Array:
        xi = np.asarray(xi, float)
        if xi.tobytes() != self._solved_at:
            self._predict(xi)
        else:
            self._problem.unknowns.restore(xi)
        return xi


def _constants(unknowns: UnknownSet, requests: Requests) -> dict[str, Labelled]:
    found, points = unknowns.report_constants(), requests.sensors.points
    if "mesh_points" in found and points.size and np.isfinite(points).all():
        found["sensor_box"] = ("sensor_axis", "sensor_end"), np.c_[points.min(0), points.max(0)]
    return found


def _in_rows(shared: Reciprocity | SummedReciprocity) -> float:
    """Its cost, against that of a row of a batch, which has a solve and a pair."""
    return SOLVE_SHARE * shared.solves + (1 - SOLVE_SHARE) * shared.pairs


def _steps_needed(problem: Discretisation, requests: Requests) -> int:
    if problem.clock is None:
        return 1
    return max(1, int(np.ceil(requests.positions(problem.clock).max())))


def _check_use(
    problem: Discretisation, requests: Requests, nullspaces: Any, memory_mb: float
) -> None:
    unknowns = problem.unknowns
    subjects = problem.residual, *problem.initial, *problem.boundary_values, *requests.observed
    for number in set(range(len(unknowns.parts))) - set(unknowns.within(*subjects)):
        which = "The unknown" if len(unknowns.parts) == 1 else f"Unknown {number + 1}"
        raise InputError(
            f"{which}'s .function is in neither the form nor the initial state, a Dirichlet value "
            "or a reading. Write it in one of them."
        )
    for terminal in problem.experiments.terminals:
        if not any(depends_on(subject, terminal) for subject in subjects):
            raise InputError(
                "A key of `experiments` stands nowhere in the model, so it would change nothing. "
                "Write that same Constant or Function in the form, a Dirichlet value or a reading."
            )
    if not all(
        unknowns.affect(each) or depends_on(each, problem.state) for each in requests.observed
    ):
        raise InputError("A reading holds neither the state nor an unknown. Check `observed`.")
    if nullspaces[0] is None and nullspaces[1] is not None:
        raise InputError("transpose_nullspace needs a nullspace as well.")
    if not memory_mb > 0:
        raise InputError(f"memory_mb is {memory_mb}. It must be positive.")
