"""Finds the parts of a transient problem that have no time derivative.

A scheme that averages over a step fixes only the sum of such a part's old and new value. Any error
in the one then comes back in the other, with the opposite sign and undamped.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import ufl
from firedrake import Function
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type

from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.assembler import Assembly
from parallel_repcnld.pde.assembly.expressions import depends_on, entries_used, is_affine, is_empty

_SWITCHES = classes.Conditional, classes.MinValue, classes.MaxValue


class Algebraic(NamedTuple):
    """Components are numbered as in `vectors.components`."""

    is_possible: bool = False
    equations: Sequence[int] = ()  # the components of the test function that meet no derivative
    multipliers: Sequence[int] = ()  # those of the state in no derivative and no such equation
    has_gaps: bool = False  # whether the other equations lose their derivative on part of the mesh


def find(form: Any, storage: Any, state: Any, controls: Sequence[Any]) -> Algebraic:
    """`storage` is the sum of the mass and the inertia, written in the state."""
    (test,) = form.arguments()
    equations, multipliers = _absent(storage, test), []
    if equations:
        multipliers = _absent(storage + only(form, equations), state)
    if not is_affine(storage, [state]):
        return Algebraic(True, equations, multipliers)
    has_gaps, is_coupled = _probe(storage, state, equations)
    may_vanish = extract_type(storage, _SWITCHES) or depends_on(storage, *controls)
    is_possible = bool(equations or has_gaps or is_coupled or may_vanish)
    return Algebraic(is_possible, equations, multipliers, has_gaps)


def only(form: Any, equations: Collection[int]) -> Any:
    return _with_test(form, lambda test: blend(0 * test, test, equations, test))


def without(form: Any, equations: Collection[int]) -> Any:
    return _with_test(form, lambda test: blend(test, 0 * test, equations, test))


def _with_test(form: Any, change: Any) -> Any:
    (test,) = form.arguments()
    return expand_derivatives(ufl.replace(expand_derivatives(form), {test: change(test)}))


def blend(usual: Any, other: Any, components: Collection[int], like: Any) -> Any:
    """`usual`, but for some components. Both have the shape of the function `like`."""
    if not components:
        return usual
    entries = _entries(like.function_space())
    taken = set().union(*(entries[each] for each in components))
    return ufl.as_vector([(other if i in taken else usual)[i] for i in range(len(like))])


def _entries(space: Any) -> list[range]:
    """For each component, the entries of a function's value that it bears on."""
    found, start = [], 0
    for part in space:
        whole = range(start, start := start + part.value_size)
        is_plain = part.block_size == len(whole)
        found += [whole[i : i + 1] if is_plain else whole for i in range(part.block_size)]
    return found


def _absent(form: Any, function: Any) -> list[int]:
    """The components of which it is plain from the indices that the form does not hold them."""
    if len(function.ufl_shape) != 1 or is_empty(form):
        return []
    used = entries_used(form, function)
    return [
        number
        for number, each in enumerate(_entries(function.function_space()))
        if used.isdisjoint(each)
    ]


def _probe(storage: Any, state: Any, equations: Collection[int]) -> tuple[bool, bool]:
    """Whether a row outside `equations` is empty, and whether one holds another component."""
    space = state.function_space()
    probe, probes = Function(space), vectors.probes(space)
    applied = Assembly(ufl.replace(storage, {state: probe}))
    is_filled, is_coupled = probes[list(equations)].any(axis=0), False
    for values in probes:
        vectors.write(probe, values)
        is_reached = applied() != 0
        is_coupled |= bool(is_reached[values == 0].any())
        is_filled |= is_reached
    is_full = vectors.everywhere(space.comm, is_filled.all())
    return not is_full, not vectors.everywhere(space.comm, not is_coupled)
