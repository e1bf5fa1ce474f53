"""A model's quantities of interest at a state, checked."""

import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from parallel_repcnld.arrays import Array, real, unmasked
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.model import SOLVE_FAILURES
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State

Shapes = dict[str, tuple[int, ...]]


def quantities_at(potential: Potential, state: State) -> dict[str, Array] | None:
    """None if a solve fails. A model keeps one solution, and may have moved on from this one."""
    model = potential.model
    assert model.quantities is not None
    argument = model.argument(state.xi)
    is_at_hand = model.is_solved_at(state.xi) or model.abilities.program.remembers(argument)
    if not is_at_hand and potential.solved_anew(state) is None:
        return None
    try:
        found = model.quantities(argument)
    except SOLVE_FAILURES:
        return None
    if not hasattr(found, "items"):
        raise InputError(
            f"quantities() returned a {type(found).__name__}. Return a dict of named arrays."
        )
    return {name: _as_array(name, values) for name, values in found.items()}


def shapes_of(found: Mapping[str, Array]) -> Shapes:
    return {name: values.shape for name, values in found.items()}


def check_shapes(found: Mapping[str, Array], expected: Shapes) -> None:
    if (shapes := shapes_of(found)) != expected:
        name = next(
            each for each in {**expected, **shapes} if shapes.get(each) != expected.get(each)
        )
        before, now = (
            f"of shape {each[name]}" if name in each else "absent" for each in (expected, shapes)
        )
        raise InputError(
            f"The quantity {name!r} was {before}, and is now {now}. Have quantities() return the "
            "same names and shapes at every ξ, with NaN for a value that does not exist."
        )


def check_distinct(names: Collection[str], parameters: Collection[str]) -> None:
    seen = {unicodedata.normalize("NFKC", name): "a parameter" for name in parameters}
    for name in names:
        if other := seen.get(key := unicodedata.normalize("NFKC", name)):
            raise InputError(f"The quantity {name} has the name of {other}. Rename it.")
        seen[key] = "another quantity"


def _as_array(name: object, values: Any) -> Array:
    try:
        array = unmasked(values)
        if array.dtype.kind in "biufc" and array.size:
            return real(array)  # a copy, as the model may reuse its buffer
    except ValueError:
        pass
    raise InputError(
        f"The quantity {name!r} is not a real number or an array of them. Give it one value at "
        "least, and return the two parts of a complex one under two names."
    )
