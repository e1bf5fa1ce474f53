"""What is read, where, when and in which experiment: the user's arguments, checked."""

from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Function

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.pde.assembly import constants
from parallel_repcnld.pde.assembly.controls import Indices
from parallel_repcnld.pde.assembly.discretisation import Clock, Discretisation
from parallel_repcnld.pde.assembly.expressions import depends_on, terminals, with_fixed_quadrature
from parallel_repcnld.pde.regions import with_checked_regions

ON_A_LEVEL = 1e-6  # of a step


class Requests(NamedTuple):
    """Observation i reads `observed[kinds[i]]`. A time of ∞ stands for the model's last step."""

    observed: list[Any]
    kinds: Indices
    sensors: Sensors
    experiments: Indices
    times: Array

    @classmethod
    def of(cls, observed: Any, sensors: Any, state: Any, experiment_count: int) -> "Requests":
        is_list = isinstance(observed, list | tuple)
        given = list(observed) if is_list else [state if observed is None else observed]
        numbers: dict[Any, int] = {}
        kinds = np.array([numbers.setdefault(_key(each), len(numbers)) for each in given], np.intp)
        distinct = [_checked(given[i], state) for i in np.unique(kinds, return_index=True)[1]]
        are_global = (isinstance(e, ufl.Form) or constants.are_all_of(state, e) for e in distinct)
        if sensors is None and all(are_global):
            sensors = Sensors(np.zeros((len(given), 0)))
        if not isinstance(sensors, Sensors):
            raise InputError("The sensors must be Sensors(points) or Sensors(points, times).")
        count = len(sensors.points)
        if not count or (is_list and len(given) != count):
            raise InputError(
                f"`observed` lists {len(given)} readings for {count} sensors. Give one for each "
                "sensor, or one that is not in a list for all."
            )
        if sensors.experiments is None:
            chosen = np.tile(np.arange(count), experiment_count)
            experiments = np.repeat(np.arange(experiment_count), count)
        else:
            chosen, experiments = np.arange(count), sensors.experiments
        if experiments.max() >= experiment_count:
            raise InputError(
                f"{sensors.name(int(experiments.argmax()))} is in experiment {experiments.max()}, "
                f"but the model has {experiment_count}, counted from 0. Check `experiments`."
            )
        times = None if sensors.times is None else sensors.times[chosen]
        repeated = Sensors(sensors.points[chosen], times, list(map(sensors.name, chosen)))
        times = np.full(len(chosen), np.inf) if times is None else times
        return cls(distinct, np.broadcast_to(kinds, count)[chosen], repeated, experiments, times)

    def in_steps(self, problem: Discretisation) -> tuple[Indices, Array, Array]:
        """Each observation's step, and how far from that step's first level to its last it is
        made: for most components, and for those that lag, where this may be more than 1.
        """
        if (clock := problem.clock) is None:
            return self.experiments, np.ones(len(self.kinds)), np.ones(len(self.kinds))
        positions = self.positions(clock)
        step = np.maximum(np.ceil(positions).astype(np.intp) - 1, 0)
        shares, lengths = positions - step, clock.lengths[step]
        behind = np.append(0, (1 - clock.weights) * clock.lengths)[step]
        lagging = (behind + shares * lengths) / (behind + clock.weights[step] * lengths)
        return self.experiments * problem.steps_per_experiment + step, shares, lagging

    def positions(self, clock: Clock) -> Array:
        positions = np.interp(self.times, clock.times, np.arange(len(clock.times)))
        is_on_level = abs(positions - positions.round()) < ON_A_LEVEL
        return np.maximum(np.where(is_on_level, positions.round(), positions), clock.settled)


def _key(observed: Any) -> Any:
    """Equal for equal readings. A form's == makes an equation, so it cannot be a key itself."""
    if isinstance(observed, ufl.Form):
        return observed.signature(), *(
            id(each) for each in terminals(observed) if hasattr(each, "dat")
        )
    return observed if isinstance(observed, ufl.core.expr.Expr) else id(observed)


def _checked(observed: Any, state: Any) -> Any:
    is_integral = isinstance(observed, ufl.Form) and not observed.arguments()
    if not is_integral and not isinstance(observed, ufl.core.expr.Expr):
        raise InputError(
            "A reading must be a scalar expression, such as u[0], or an integral with no test "
            "function, such as u * ds(2)."
        )
    if not is_integral and (observed.ufl_shape or observed.ufl_free_indices):
        raise InputError("The state is not a scalar. Say what sensors measure, as observed=u[0].")
    if any(isinstance(each, ufl.Argument) for each in terminals(observed)):
        raise InputError("A reading must be written in the state, not in a test or trial function.")
    observed = in_whole_state(observed, state)
    return with_fixed_quadrature(with_checked_regions(observed)) if is_integral else observed


def in_whole_state(subject: Any, state: Any) -> Any:
    """`state.sub(i)` is another function to UFL, which would take it for a known one."""
    parts: dict[Any, Any] = {}

    def add(function: Function, expression: Any) -> None:
        space = function.function_space()
        if len(space) > 1:
            pieces = list(zip(function.subfunctions, ufl.split(expression), strict=True))
        else:
            is_vector = space.value_shape == (space.block_size,) and not constants.is_constant(
                space
            )
            count = space.block_size if is_vector else 0
            pieces = [(function.sub(index), expression[index]) for index in range(count)]
        for piece, meaning in pieces:
            if piece is not function and piece.ufl_shape == meaning.ufl_shape:
                parts[piece] = meaning
                add(piece, meaning)

    add(state, state)
    return ufl.replace(subject, parts) if depends_on(subject, *parts) else subject
