"""Moves a rank's own degrees of freedom between Firedrake functions, NumPy and PETSc."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyadjoint import no_annotations
from pyop2.op2 import Global

from parallel_repcnld.arrays import Array


def read(function: Any) -> Array:
    parts = function.dat
    if len(parts) > 1 and function.comm.rank:  # the first rank owns a mixed space's constants
        return np.concatenate(
            [[], *(p.data_ro.ravel() for p in parts if not isinstance(p, Global))]
        )
    return np.concatenate([part.data_ro.ravel() for part in parts])


def write(function: Any, values: Array) -> None:
    """Collective if the function has constants, as every rank holds a copy of those."""
    start = 0
    for part in function.dat:
        data = part.data_wo.reshape(-1)
        is_shared = len(function.dat) > 1 and isinstance(part, Global) and part.comm.size > 1
        if not (is_shared and part.comm.rank):
            data[:] = values[start : start + len(data)]
            start += len(data)
        if is_shared:
            part.comm.Bcast(data)


@contextmanager
def preserved(functions: Sequence[Any]) -> Iterator[None]:
    values = list(map(read, functions))
    try:
        yield
    finally:
        for function, each in zip(functions, values, strict=True):
            write(function, each)


@no_annotations
def node_points(space: Any) -> Array:
    mesh = space.mesh()
    coordinates = Function(VectorFunctionSpace(mesh, space.ufl_element()))
    points = read(coordinates.interpolate(SpatialCoordinate(mesh)))
    return points.reshape(-1, mesh.geometric_dimension)


class History:
    """A vector for each time level, as the rows of one array and as PETSc views of those rows."""

    def __init__(self, space: Any, levels: int) -> None:
        sizes = space.dof_dset.layout_vec.getSizes()
        self.rows: Array = np.zeros((levels, sizes[0]))
        self.vectors = [
            PETSc.Vec().createWithArray(row, size=sizes, comm=space.comm) for row in self.rows
        ]


def components(space: Any) -> list[slice]:
    """Where each component of each subspace is in a rank's vector. Each may have its own unit."""
    found, start = [], 0
    for part in space:
        end = start + part.dof_dset.size * part.block_size
        found += [slice(start + each, end, part.block_size) for each in range(part.block_size)]
        start = end
    return found


def probes(space: Any) -> Array:
    """A row for each component, random and positive in it, and zero in the others."""
    parts = components(space)
    found = np.zeros((len(parts), space.dof_dset.layout_vec.local_size))
    values = np.random.default_rng(space.comm.rank).uniform(1, 2, found.shape[1])
    for row, part in zip(found, parts, strict=True):
        row[part] = values[part]
    return found


def summed(comm: Any, share: Array) -> Array:
    """Adds up the ranks' shares, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, share)
    return share


def everywhere(comm: Any, is_true_here: Any) -> bool:
    return bool(is_true_here if comm.size == 1 else comm.allreduce(bool(is_true_here), MPI.LAND))


class Window:
    """The states of consecutive levels, and their velocities if the problem has them."""

    def __init__(self, space: Any, levels: int, order: int) -> None:
        self.histories = [History(space, levels) for _ in range(max(order, 1))]
        self.states = self.histories[0]
