"""What a user's model can do and what that costs, asked once. docs/models.md lists the names."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Labelled
from parallel_repcnld.inference.sensors import Sensors

Method = Callable[..., Any]
# Each gives what `pullback` gives, faster, and goes with the methods that are listed for it.
SHORTCUTS = {"pullback_many": ("pullback",), "whole_jacobian": ("pullback", "pullback_many")}


class ProgramAbilities(NamedTuple):
    """What a model that runs a program has, as its `program`."""

    tries: int = 1  # of a solve that fails
    remembers: Callable[[Any], bool] = lambda _: False  # whether `quantities` needs no solve there
    packs: Mapping[str, list[str]] = {}  # for a quantity that holds many, their names
    forecasts: Sequence[str] = ()  # among those


class Abilities(NamedTuple):
    """None stands for what the model lacks, or does not tell."""

    model: Any
    predict: Method | None
    pullback: Method | None
    potential: Method | None
    gradient: Method | None
    quantities: Method | None
    pullback_many: Method | None
    whole_jacobian: Method | None
    outdated: tuple[str, ...]  # shortcuts that are left out, being written for another `pullback`

    cost: float | None  # of a solve, in any unit
    row_cost: float  # of a row of the Jacobian, in forward solves
    jacobian_cost: float | None  # of `whole_jacobian`, in forward solves
    jacobian_solves: int | None  # the adjoint solves within it
    unknowns: int | None
    useful_ranks: int | None
    timings: Mapping[str, float]  # the model's own running totals, by phase

    size: int | None
    blocks: list[Any]  # of ξ, each (name, size, "field" or "scalars")
    units: Mapping[str, Any]
    description: str
    warnings: list[str]  # given when it was made
    report_constants: Callable[[], dict[str, Labelled]]
    program: ProgramAbilities
    sensors: Sensors | None  # of its predictions

    @classmethod
    def of(cls, model: Any) -> "Abilities":
        """Collective over the model's ranks. A record is returned as it is."""
        if isinstance(model, Abilities):
            return model
        outdated = tuple(
            name
            for name, bases in SHORTCUTS.items()
            if _method(model, name) and not all(_goes_with(model, name, each) for each in bases)
        )
        many = None if "pullback_many" in outdated else _method(model, "pullback_many")
        whole = _method(model, "whole_jacobian") if many and not outdated else None
        units, program = getattr(model, "units", None), getattr(model, "program", None)
        return cls(
            model,
            predict=_method(model, "predict"),
            pullback=_method(model, "pullback"),
            potential=_method(model, "potential"),
            gradient=_method(model, "gradient"),
            quantities=_method(model, "quantities"),
            pullback_many=many,
            whole_jacobian=whole,
            outdated=outdated,
            cost=_number(model, "cost"),
            row_cost=1.0 if "pullback_many" in outdated else float(getattr(model, "row_cost", 1)),
            jacobian_cost=_number(model, "jacobian_cost") if whole else None,
            jacobian_solves=_number(model, "jacobian_solves") if whole else None,
            unknowns=_number(model, "unknowns"),
            useful_ranks=_number(model, "useful_ranks"),
            timings=getattr(model, "timings", {}),
            size=_number(model, "size"),
            blocks=_blocks(model),
            units=units if isinstance(units, Mapping) else {},
            description=str(getattr(model, "description", None) or ""),
            warnings=list(getattr(model, "problem_warnings", ())),
            report_constants=_method(model, "report_constants") or dict,
            program=program if isinstance(program, ProgramAbilities) else ProgramAbilities(),
            sensors=sensors
            if isinstance(sensors := getattr(model, "reading_places", None), Sensors)
            else None,
        )


def _method(model: Any, name: str) -> Method | None:
    return found if callable(found := getattr(model, name, None)) else None


def _number(model: Any, name: str) -> Any:
    value = getattr(model, name, None)
    return np.asarray(value).item() if isinstance(value, Real) else None


def _blocks(model: Any) -> list[Any]:
    """A user's own model may have an attribute of this name that means something else."""
    blocks = getattr(model, "blocks", None)
    if isinstance(blocks, list) and all(
        isinstance(each, tuple) and len(each) == 3 and str(each[2]) in ("field", "scalars")
        for each in blocks
    ):
        return blocks
    return []


def _goes_with(model: Any, shortcut: str, basis: str) -> bool:
    """Not if a subclass, a wrapper or an assignment has replaced `basis` and left the shortcut.

    Numbers cannot settle this, as the two may agree wherever they are tried. A shortcut that is
    wrongly left out costs only time.
    """
    method, base = getattr(model, shortcut), _method(model, basis)
    if base is None:
        return True
    owner = method.__self__ if inspect.ismethod(method) else model
    if owner is not model and _method(owner, basis):  # lent by another model
        return base == getattr(owner, basis) and _goes_with(owner, shortcut, basis)
    bases, shortcuts = _definitions(model, basis), _definitions(model, shortcut)
    if not shortcuts:  # passed on by __getattr__, which must then pass on both
        return not bases
    if shortcuts[0] == 0 and 0 not in bases:  # assigned, perhaps by a parent's __init__
        return len(bases) < 2
    return len(bases) < 2 or shortcuts[0] <= bases[0]


def _definitions(model: Any, name: str) -> list[int]:
    """The places that define a name, in the order of look-up: 0 is the object, 1 its class."""
    places = getattr(model, "__dict__", {}), *map(vars, type(model).__mro__)
    return [depth for depth, names in enumerate(places) if name in names]
