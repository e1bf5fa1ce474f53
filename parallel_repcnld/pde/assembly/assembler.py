"""A form with its assembler and its tensor, made once: making them costs more than a solve."""

from collections import defaultdict
from typing import Any

import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from parallel_repcnld.pde.assembly import constants, vectors
from parallel_repcnld.pde.assembly.constants import Spread
from parallel_repcnld.pde.assembly.expressions import entries_used, is_empty


class Assembly:
    """A call gives a number, this rank's part of a vector, or a PETSc matrix, which is reused."""

    def __init__(self, form: Any) -> None:
        spaces = [each.function_space() for each in form.arguments()]
        self._assemble: Any
        if any(map(constants.are_in, spaces)):
            pieces = _pieces(form)
            self._assemble = (_Matrix if len(spaces) == 2 else _Vector)(spaces, pieces)
        else:
            self._assemble = _Plain(constants.taken_apart(form))

    def __call__(self) -> Any:
        return self._assemble()


class _Plain:
    def __init__(self, form: Any) -> None:
        self._rank, self._tensor = len(form.arguments()), None
        self._assembler = get_assembler(form, **({"mat_type": "aij"} if self._rank == 2 else {}))

    def __call__(self) -> Any:
        if not self._rank:
            return self._assembler.assemble()
        self._tensor = tensor = self._assembler.assemble(tensor=self._tensor)
        return tensor.petscmat if self._rank == 2 else vectors.read(tensor)


Piece = tuple[_Plain, list[Spread]]


def _pieces(form: Any) -> list[Piece]:
    """One for each region, on spaces with only the constants that it holds, as an electrode's."""
    regions = defaultdict(list)
    for each in expand_derivatives(form).integrals():
        regions[each.integral_type(), each.subdomain_id()].append(each)
    pieces, arguments = [], form.arguments()
    for piece in map(ufl.Form, regions.values()):
        spreads = [Spread(each.function_space(), entries_used(piece, each)) for each in arguments]
        stand_ins = {each: spreads[each.number()].argument(each.number()) for each in arguments}
        piece = constants.taken_apart(expand_derivatives(ufl.replace(piece, stand_ins)))
        if not is_empty(piece):
            pieces.append((_Plain(piece), spreads))
    return pieces


class _Vector:
    def __init__(self, spaces: list[Any], pieces: list[Piece]) -> None:
        self._size, self._pieces = spaces[0].dof_dset.layout_vec.local_size, pieces

    def __call__(self) -> Any:
        shares = (spread.added_up(assemble()) for assemble, (spread,) in self._pieces)
        return sum(shares, np.zeros(self._size))


class _Matrix:
    def __init__(self, spaces: list[Any], pieces: list[Piece]) -> None:
        self._pieces, comm = pieces, spaces[0].comm
        rows, columns = [np.arange(0)], [np.arange(0)]
        for assemble, (test, trial) in pieces:
            starts, own, _ = assemble().getValuesCSR()
            rows.append(np.repeat(test.numbers, np.diff(starts)))
            columns.append(np.concatenate(comm.allgather(trial.numbers))[own])
        self._matrix = PETSc.Mat().create(comm)
        self._matrix.setSizes([each.dof_dset.layout_vec.getSizes() for each in spaces])
        self._matrix.setType("aij")
        indices = (np.concatenate(each).astype(PETSc.IntType) for each in (rows, columns))
        self._matrix.setPreallocationCOO(*indices)

    def __call__(self) -> Any:
        values = [np.zeros(0), *(assemble().getValuesCSR()[2] for assemble, _ in self._pieces)]
        self._matrix.setValuesCOO(np.concatenate(values), PETSc.InsertMode.INSERT_VALUES)
        return self._matrix
