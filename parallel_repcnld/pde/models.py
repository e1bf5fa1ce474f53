"""Forward models from a weak form, with `predict` and its exact discrete adjoint, `pullback`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function, dx, inner
from mpi4py import MPI

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.limits import MAX_TIME_STEPS
from parallel_repcnld.pde import solvers, vectors
from parallel_repcnld.pde.discretisation import Discretisation, depends_on, with_fixed_quadrature
from parallel_repcnld.pde.linear import LinearStepper
from parallel_repcnld.pde.nonlinear import NewtonStepper
from parallel_repcnld.pde.observation import Observation, point_evaluation
from parallel_repcnld.pde.regions import with_checked_regions
from parallel_repcnld.pde.sensitivity import InitialState
from parallel_repcnld.pde.unknowns import Unknown

# A solve's cost is (unknowns^growth + overhead)·(steps + factorising), by 2-D timings to 120².
COST_GROWTH = 1.2
OVERHEAD = 300
STEPS_LIKE_FACTORISING = 15


class _FormModel:
    def __init__(
        self,
        problem: Discretisation,
        unknown: Unknown,
        sensors: Sensors,
        positions: Array,
        observed: Any,
        initial: Any,
    ) -> None:
        if any(
            depends_on(getattr(bc, "_original_arg", None), unknown.function) for bc in problem.bcs
        ):
            raise InputError(
                "A Dirichlet value holds the unknown, and its derivative would be lost. Impose "
                "that condition in the form, by a penalty or by Nitsche's method."
            )
        self._comm, self._unknown = problem.space.comm, unknown
        self._observation = Observation(
            point_evaluation(problem.state, sensors, observed), positions
        )
        self._initial = InitialState(initial, problem)
        is_in_residual = depends_on(problem.residual, unknown.function)
        if not is_in_residual and not self._initial.varies:
            raise InputError(
                "The unknown's .function is in neither the form nor the initial state."
            )
        # A generic point: at ξ = 0 an operator may be symmetric by accident.
        unknown.assign(0.1 * np.cos(np.arange(unknown.size)))
        self.stepper = (LinearStepper if problem.has_one_operator else NewtonStepper)(problem)
        self.stepper.states.rows[0] = self._initial.values()
        self._is_in_residual = is_in_residual
        self._solved_at: Array | None = None
        self.solver_options: dict[str, Any] = {}
        self.timings = self.stepper.timings
        self.size = unknown.size
        self.unknowns: int = problem.space.dim()
        one_step = self.unknowns**COST_GROWTH + OVERHEAD
        self.cost = one_step * (self.stepper.cost_in_steps + STEPS_LIKE_FACTORISING)
        self.description = getattr(unknown, "description", None)
        self.report_constants = getattr(unknown, "report_constants", dict)

    def use_solver(self, kind: str = "auto", options: str = "") -> None:
        """Takes the values of solver.type and solver.options in the config."""
        self.solver_options = solvers.petsc_options(kind, self.stepper.system, options)
        self.stepper.use_solver(self.solver_options)
        self._solved_at = None

    def predict(self, xi: Array) -> Array:
        if not self.solver_options:
            self.use_solver()
        self._solved_at = None
        with self.stepper.timing("assembly"):
            self._unknown.assign(xi)
            if self._initial.varies:
                self.stepper.states.rows[0] = self._initial.values()
        self.stepper.forward()
        self._solved_at = np.array(xi)
        return self._summed(self._observation.apply(self.stepper.states.rows))

    def pullback(self, xi: Array, weights: Array) -> Array:
        if self._solved_at is None or not np.array_equal(xi, self._solved_at):
            self.predict(xi)
        adjoints = self.stepper.adjoints.rows
        self._observation.apply_transpose(weights, adjoints)
        self.stepper.backward()
        with self.stepper.timing("assembly"):
            self._unknown.assign(xi)  # another model may share the unknown
            derivative = self._initial.pullback(adjoints[0]) if self._initial.varies else 0.0
            if self._is_in_residual:
                derivative = derivative + self.stepper.sensitivity()
            return self._summed(self._unknown.pullback(np.asarray(derivative)))

    def _summed(self, share: Array) -> Array:
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, share)
        return share


class SteadyModel(_FormModel):
    """Solves form(u; v) = 0 for the function `state`, and reads it at the sensors.

    `observed` is what sensors measure, linear in the state: by default the state itself. Newton's
    method, if it is needed, always starts from the value that `state` has now.
    """

    def __init__(
        self,
        form: Any,
        state: Any,
        unknown: Unknown,
        sensors: Sensors,
        *,
        bcs: DirichletBC | Sequence[DirichletBC] = (),
        observed: Any = None,
    ) -> None:
        _check(form, state, unknown, sensors, observed)
        if sensors.times is not None and len(np.unique(sensors.times)) > 1:
            raise InputError("A SteadyModel has no time, but the sensors have several. Drop them.")
        form = with_checked_regions(form, _listed(bcs))
        problem = Discretisation(with_fixed_quadrature(form), state, unknown.function, _listed(bcs))
        guess = Function(problem.space)
        vectors.write(guess, vectors.read(state))
        super().__init__(problem, unknown, sensors, np.ones(len(sensors.points)), observed, guess)


class TransientModel(_FormModel):
    """Solves mass(∂u/∂t; v) + form(u; v) = 0 by backward Euler, from t = 0 to the last sensor.

    `mass` is linear in `state`, by default ∫ u v dx. `time` is the Constant that stands for t in
    the form or the boundary values, if any does. Times between steps are interpolated linearly.
    """

    def __init__(
        self,
        form: Any,
        state: Any,
        unknown: Unknown,
        sensors: Sensors,
        *,
        time_step: float,
        initial: Any = None,
        bcs: DirichletBC | Sequence[DirichletBC] = (),
        mass: Any = None,
        time: Any = None,
        observed: Any = None,
    ) -> None:
        _check(form, state, unknown, sensors, observed)
        positions = _in_time_steps(sensors, time_step)
        previous = Function(state.function_space())
        mass = inner(state, form.arguments()[0]) * dx if mass is None else mass
        residual = mass - ufl.replace(mass, {state: previous}) + Constant(time_step) * form
        problem = Discretisation(
            with_fixed_quadrature(with_checked_regions(residual, _listed(bcs))),
            state,
            unknown.function,
            _listed(bcs),
            steps=max(1, math.ceil(positions.max())),
            previous=previous,
            time=time,
            time_step=time_step,
        )
        initial = Function(problem.space) if initial is None else initial
        super().__init__(problem, unknown, sensors, positions, observed, initial)


def _listed(bcs: Any) -> list[Any]:
    return [bcs] if isinstance(bcs, DirichletBC) else list(bcs)


def _check(form: Any, state: Any, unknown: Any, sensors: Any, observed: Any) -> None:
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 1 or not depends_on(form, state):
        raise InputError(
            "The form must be a residual, a(u, v) − L(v), in which u is the state Function and "
            "not a TrialFunction."
        )
    if not hasattr(unknown, "pullback"):
        raise InputError(
            "The unknown must be a MaternField, a Field or Scalars, not its .function."
        )
    if not isinstance(sensors, Sensors):
        raise InputError("The sensors must be Sensors(points) or Sensors(points, times).")
    if depends_on(observed, unknown.function):
        raise InputError("`observed` may hold the state but not the unknown. Use a mixed form.")


def _in_time_steps(sensors: Sensors, time_step: float) -> Array:
    if sensors.times is None:
        raise InputError("The problem depends on time, but the sensors do not. Add a time column.")
    if not time_step > 0:
        raise InputError(f"The time step is {time_step}. It must be positive.")
    positions = sensors.times / time_step
    for index in (int(positions.argmin()), int(positions.argmax())):
        if not 0 <= positions[index] <= MAX_TIME_STEPS:
            raise InputError(
                f"The time {sensors.times[index]:g} of {sensors.name(index)} is not within "
                f"{MAX_TIME_STEPS:,} steps of {time_step:g} after 0. Check its unit, or the step."
            )
    return np.where(abs(positions - positions.round()) < 1e-6, positions.round(), positions)
