"""Reads a model's arguments in the several ways that Firedrake's users write them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, Function
from ufl.equation import Equation

from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.pde import vectors
from parallel_repcnld.pde.expressions import depends_on, is_uniform
from parallel_repcnld.pde.moments import Control, Moments
from parallel_repcnld.pde.requests import Requests, in_whole_state
from parallel_repcnld.pde.unknowns import checked_name


def as_residual(form: Any, state: Any, what: str = "form") -> Any:
    """F(state; v), from F itself, from a − L with a TrialFunction, or from a == L or F == 0."""
    if not isinstance(state, Function):
        raise InputError("The state must be a Function, even where the form has a TrialFunction.")
    if isinstance(form, Equation):
        form = form.lhs - form.rhs if isinstance(form.rhs, ufl.BaseForm) else form.lhs
    if isinstance(form, ufl.Form):
        arguments = ufl.algorithms.extract_type(form, ufl.Argument)
        if any(each.function_space() != state.function_space() for each in arguments):
            raise InputError(
                f"The {what} has a test or trial function of another space than the state's. Make "
                "all three on one FunctionSpace."
            )
        form = ufl.replace(form, {each: state for each in arguments if each.number() == 1})
        form = in_whole_state(form, state)
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 1:
        raise InputError(
            f"The {what} must be a sum of integrals with a test function: a(u, v) − L(v), or "
            "a == L, in which u is the state or a TrialFunction."
        )
    return form


def require_state(form: Any, state: Any) -> None:
    if not depends_on(form, state):
        raise InputError("The form holds neither the state nor a TrialFunction. Write one in it.")


def as_conditions(bcs: Any) -> list[Any]:
    listed = [] if bcs is None else [bcs] if isinstance(bcs, DirichletBC) else list(bcs)
    listed = [each for each in listed if each is not None]
    if not all(isinstance(each, DirichletBC) for each in listed):
        raise InputError("bcs must be a DirichletBC, a list of them, or None.")
    return listed


def as_experiments(experiments: Mapping[Any, Any] | None) -> Moments:
    if experiments is not None and not isinstance(experiments, Mapping):
        raise InputError("Write experiments={constant: [its value in each experiment]}.")
    controls = [_control(terminal, values) for terminal, values in (experiments or {}).items()]
    counts = {len(control.choice) for control in controls} or {1}
    if len(counts) > 1 or 0 in counts:
        raise InputError(
            f"The lists in `experiments` have the lengths {sorted(counts)}. Each needs one value "
            "for every experiment."
        )
    return Moments(counts.pop(), controls)


def _control(terminal: Any, values: Any) -> Control:
    if is_uniform(terminal):
        try:
            table = np.array(values, float)
        except (TypeError, ValueError):
            table = np.array(np.nan)
        if not table.ndim or table.shape[1:] != terminal.ufl_shape or not np.isfinite(table).all():
            raise InputError(
                f"In `experiments`, a Constant of shape {terminal.ufl_shape} needs a list of "
                "finite values of that shape, one for each experiment."
            )
        return Control.of_numbers(terminal, table)
    if not isinstance(terminal, Function):
        raise InputError("A key of `experiments` must be a Constant or a Function in the form.")
    space = terminal.function_space()
    table = np.array(
        [vectors.read(Function(space).interpolate(ufl.as_ufl(each))) for each in values]
    )
    return Control(terminal, table, np.arange(len(table)))


def as_quantities(
    quantities: Mapping[str, Any] | None, state: Any, count: int
) -> dict[str, Requests]:
    """Each is an integral, a list of them, Sensors, or a pair of a reading and its Sensors."""
    found = {}
    for name, given in (quantities or {}).items():
        is_pair = (
            isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], Sensors)
        )
        observed, sensors = (
            given if is_pair else (None, given) if isinstance(given, Sensors) else (given, None)
        )
        try:
            found[str(checked_name(name))] = Requests.of(observed, sensors, state, count)
        except InputError as error:
            raise InputError(
                f"The quantity {name!r} must be an integral or (expression, Sensors). {error}"
            ) from None
    return found
