"""Forward models from a weak form. docs/pde-models.md explains their arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, Function, dx, inner
from numpy.typing import ArrayLike

from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.pde import arguments, time_schemes
from parallel_repcnld.pde.discretisation import Discretisation
from parallel_repcnld.pde.expressions import is_affine, with_fixed_quadrature
from parallel_repcnld.pde.form_model import FormModel
from parallel_repcnld.pde.regions import with_checked_regions
from parallel_repcnld.pde.requests import Requests
from parallel_repcnld.pde.sweeps import DEFAULT_MEMORY_MB
from parallel_repcnld.pde.unknown_set import UnknownSet
from parallel_repcnld.pde.unknowns import Unknown


class SteadyModel(FormModel):
    """Solves form(u; v) = 0 for the function `state`, and reads it at the sensors.

    `observed` is what sensors measure: by default the state itself. Newton's method, if it is
    needed, always starts from the value that `state` has now.
    """

    def __init__(
        self,
        form: Any,
        state: Any,
        unknown: Unknown | Sequence[Unknown],
        sensors: Sensors | None = None,
        *,
        bcs: DirichletBC | Sequence[DirichletBC] | None = (),
        observed: Any = None,
        experiments: Mapping[Any, Any] | None = None,
        quantities: Mapping[str, Any] | None = None,
        nullspace: Any = None,
        transpose_nullspace: Any = None,
        memory_mb: float = DEFAULT_MEMORY_MB,
    ) -> None:
        form = arguments.as_residual(form, state)
        arguments.require_state(form, state)
        unknowns, settings = UnknownSet(unknown), arguments.as_experiments(experiments)
        requests = Requests.of(observed, sensors, state, settings.count)
        if len(np.unique(requests.times)) > 1:
            raise InputError("A SteadyModel has no time, but the sensors have several. Drop them.")
        conditions = arguments.as_conditions(bcs)
        residual = with_fixed_quadrature(with_checked_regions(form, conditions))
        problem = Discretisation(residual, state, unknowns, conditions, settings)
        derived = arguments.as_quantities(quantities, state, settings.count)
        super().__init__(problem, requests, derived, (nullspace, transpose_nullspace), memory_mb)


class TransientModel(FormModel):
    """Solves inertia(∂²u/∂t²; v) + mass(∂u/∂t; v) + form(u; v) = 0, from t = 0 to the last sensor.

    `mass` and `inertia` are written in `state`. Without inertia, `mass` is by default ∫ u v dx and
    the scheme backward Euler; with it, there is no default mass and the scheme is Crank–Nicolson.
    `time` is the Constant that stands for t, if any does. Between steps, u is linear in t.
    """

    def __init__(
        self,
        form: Any,
        state: Any,
        unknown: Unknown | Sequence[Unknown],
        sensors: Sensors,
        *,
        time_step: float | None = None,
        times: ArrayLike | None = None,
        scheme: str | None = None,
        initial: Any = None,
        initial_velocity: Any = None,
        bcs: DirichletBC | Sequence[DirichletBC] | None = (),
        mass: Any = None,
        inertia: Any = None,
        time: Any = None,
        observed: Any = None,
        experiments: Mapping[Any, Any] | None = None,
        quantities: Mapping[str, Any] | None = None,
        nullspace: Any = None,
        transpose_nullspace: Any = None,
        memory_mb: float = DEFAULT_MEMORY_MB,
    ) -> None:
        form = arguments.as_residual(form, state)
        if mass is None and inertia is None:
            mass = inner(state, form.arguments()[0]) * dx
        mass = None if mass is None else arguments.as_residual(mass, state, "mass")
        inertia = None if inertia is None else arguments.as_residual(inertia, state, "inertia")
        if inertia is None and initial_velocity is not None:
            raise InputError("initial_velocity needs inertia, the form of the term in ∂²u/∂t².")
        if inertia is not None and not is_affine(inertia, [state]):
            raise InputError("inertia must be linear in the state, as density * u * v * dx is.")
        unknowns, settings = UnknownSet(unknown), arguments.as_experiments(experiments)
        requests = Requests.of(observed, sensors, state, settings.count)
        if requests.sensors.times is None:
            raise InputError(
                "The problem depends on time, but the sensors do not. Add a time column."
            )
        derived = arguments.as_quantities(quantities, state, settings.count)
        for name, each in derived.items():
            if each.sensors.times is None:
                derived[name] = each._replace(times=np.full(len(each.times), requests.times.max()))
        clock = time_schemes.make_clock(time_step, times, time, [requests, *derived.values()])
        scheme = scheme or ("backward-euler" if inertia is None else "crank-nicolson")
        residual, earlier = time_schemes.step_residual(scheme, form, mass, inertia, state, clock)
        arguments.require_state(residual, state)
        starts = [_as_state(each, state) for each in (initial, initial_velocity)[: len(earlier)]]
        conditions = arguments.as_conditions(bcs)
        residual = with_fixed_quadrature(with_checked_regions(residual, conditions))
        problem = Discretisation(
            residual, state, unknowns, conditions, settings, clock, earlier, starts
        )
        super().__init__(problem, requests, derived, (nullspace, transpose_nullspace), memory_mb)


def _as_state(value: Any, state: Any) -> Any:
    if value is None or (isinstance(value, int | float) and value == 0):
        return Function(state.function_space())
    expression = ufl.as_tensor(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)
    if expression.ufl_shape != state.ufl_shape:
        raise InputError(
            f"An initial value has shape {expression.ufl_shape}, and the state {state.ufl_shape}. "
            "Make them agree."
        )
    return expression
