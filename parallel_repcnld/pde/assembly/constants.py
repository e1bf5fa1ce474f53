"""Unknown constants in the state: the parts of a mixed space that are in Firedrake's space "R".

Firedrake gives a form with these no single matrix, takes no vector of them, and compiles a kernel
for each pair. So it gets cellwise constant fields in their place, and we add up the cells.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Argument, Function, FunctionSpace, MixedFunctionSpace, VectorFunctionSpace
from ufl.algorithms import expand_derivatives

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.controls import Indices
from parallel_repcnld.pde.assembly.expressions import entries_used, terminals


def is_constant(part: Any) -> bool:
    return bool(part.ufl_element().family() == "Real")


def are_in(space: Any) -> bool:
    return len(space) > 1 and any(map(is_constant, space))


def entries(space: Any) -> list[int]:
    """Where the constants are in the value of a function."""
    flags = np.repeat(list(map(is_constant, space)), [part.value_size for part in space])
    return np.flatnonzero(flags).tolist()


def are_all_of(state: Any, subject: Any) -> bool:
    """Whether the subject holds constants of the state, and none of its fields."""
    used = entries_used(subject, state)
    return bool(used) and used <= set(entries(state.function_space()))


def places(space: Any) -> dict[int, int]:
    """For each constant's entry, its place in this rank's vector. The first rank has them all."""
    starts = [each.start for each in vectors.components(space)]
    flags = np.repeat(list(map(is_constant, space)), [part.block_size for part in space])
    found = zip(entries(space), np.compress(flags, starts).tolist(), strict=True)
    return dict(found) if space.comm.rank == 0 else {}


def taken_apart(subject: Any) -> Any:
    """With each function as its fields and its single numbers, which share its memory.

    Integrals that differ only in which constant they hold then have one kernel.
    """

    def pieces(function: Any) -> Any:
        used, found = entries_used(subject, function), []
        for part in function.subfunctions:
            if not is_constant(part):
                found += _flat(part)
                continue
            space, data = FunctionSpace(part.function_space().mesh(), "R", 0), part.dat.data.ravel()
            for index in range(len(data)):
                found.append(Function(space, val=data[index, None]) if len(found) in used else 0)
        return ufl.as_vector(found)

    functions = {each for each in terminals(subject) if isinstance(each, Function)}
    # In the order of their making, as that of a set would change the kernel from run to run.
    whole = sorted(
        (each for each in functions if are_in(each.function_space())), key=Function.count
    )
    if not whole:
        return subject
    return expand_derivatives(ufl.replace(subject, {each: pieces(each) for each in whole}))


class Spread:
    """`space` has the fields of `whole` with a `used` entry, then its used constants as fields."""

    def __init__(self, whole: Any, used: Collection[int] | None = None) -> None:
        self._whole, self.spans = whole, []
        self._entries: list[int] = []
        self._size = whole.dof_dset.layout_vec.local_size
        used = range(whole.value_size) if used is None else used
        spaces, entry, place = [], 0, 0
        for part in whole:
            own = range(entry, entry := entry + part.value_size)
            span = slice(place, place := place + part.dof_dset.size * part.block_size)
            if not (is_constant(part) or set(own).isdisjoint(used)):
                spaces.append(part.collapse() if len(whole) > 1 else whole)
                self._entries += own
                self.spans.append(span)
        self._constants = [each for each in entries(whole) if each in used]
        self._entries += self._constants
        if self._constants:
            spaces.append(VectorFunctionSpace(whole[0].mesh(), "DG", 0, dim=len(self._constants)))
        self._is_whole = len(spaces) == len(whole) and not self._constants
        self.space = spaces[0] if len(spaces) == 1 else MixedFunctionSpace(spaces)
        self.space = whole if self._is_whole else self.space

    def argument(self, number: int, space: Any = None) -> Any:
        """What stands for the test function, 0, or the trial function, 1, of the whole space.

        `space` is another with the shape of this one.
        """
        argument = Argument(self.space if space is None else space, number)
        if self._is_whole:
            return argument
        own = dict(zip(self._entries, _flat(argument), strict=True))
        return ufl.as_vector([own.get(each, 0) for each in range(self._whole.value_size)])

    def ordered(self, expression: Any) -> Any:
        """A value for the whole space, as one for this."""
        if self._is_whole:
            return expression
        return taken_apart(ufl.as_vector([expression[each] for each in self._entries]))

    def copied_out(self, values: Array) -> Array:
        """From a vector of the whole space to one of this. Collective."""
        found = [values[each] for each in self.spans]
        if self._constants:
            nodes = self.space[len(self.spans)].dof_dset.size
            found.append(np.tile(self._whole.comm.bcast(values[self._places]), nodes))
        return np.concatenate(found)

    def added_up(self, values: Array) -> Array:
        """The transpose of `copied_out`."""
        total, start = np.zeros(self._size), 0
        for span in self.spans:
            total[span] = values[start : (start := start + span.stop - span.start)]
        if self._constants:
            shares = values[start:].reshape(-1, len(self._constants)).sum(axis=0)
            total[self._places] = vectors.summed(self._whole.comm, shares)[: len(self._places)]
        return total

    @cached_property
    def numbers(self) -> Indices:
        """For each of this rank's degrees of freedom, the global one of the whole space."""
        own = np.arange(*self._whole.dof_dset.layout_vec.getOwnershipRange())
        return self.copied_out(own).astype(np.intp)

    @cached_property
    def _places(self) -> list[int]:
        return [place for each, place in places(self._whole).items() if each in self._constants]


def interpolated(expression: Any, space: Any) -> Array:
    """This rank's nodal values. A constant takes the average over the cells."""
    if not are_in(space):
        return vectors.read(Function(space).interpolate(taken_apart(expression)))
    spread = Spread(space)
    values = interpolated(spread.ordered(expression), spread.space)
    return spread.added_up(values) / spread.added_up(np.ones(len(values)))


def _flat(function: Any) -> list[Any]:
    return [function[each] for each in np.ndindex(function.ufl_shape)]
