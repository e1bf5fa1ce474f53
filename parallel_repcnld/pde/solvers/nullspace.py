"""Solves with a singular matrix whose null spaces are known, by any solver.

One degree of freedom for each null vector is held at zero, which makes the matrix regular. The load
first loses what no solution could balance, and the solution then loses its part in the null space.
Both are projections in L², so that a constant null space gives a mean of zero on every mesh.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from firedrake import Function, MixedVectorSpaceBasis, TestFunction, VectorSpaceBasis, dx, inner

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.assembler import Assembly
from parallel_repcnld.pde.assembly.discretisation import Discretisation


class Basis(NamedTuple):
    """Rows Z, and rows D in the span of M Z with D Zᵀ = I."""

    null: Array
    dual: Array


class NullSpace:
    def __init__(self, problem: Discretisation, right: Any, left: Any) -> None:
        self._comm = problem.space.comm
        self.right = _basis(problem, right)
        self.left = self.right if left is None else _basis(problem, left)
        if len(self.left.null) != len(self.right.null):
            raise InputError("nullspace and transpose_nullspace need the same number of vectors.")
        self.pins = self._choose_pins()

    def clean_load(self, load: Array, transposed: bool) -> None:
        null, dual = self.right if transposed else self.left
        load -= vectors.summed(self._comm, null @ load) @ dual
        load[self.pins] = 0.0

    def clean_solution(self, solution: Array, transposed: bool = False) -> None:
        null, dual = self.left if transposed else self.right
        solution -= vectors.summed(self._comm, dual @ solution) @ null

    def _choose_pins(self) -> Any:
        """By elimination with the largest pivots, in both bases at once."""
        bases, pins = [self.right.null.copy(), self.left.null.copy()], []
        for _ in self.right.null:
            sizes = np.prod([np.linalg.norm(basis, axis=0) for basis in bases], axis=0)
            best = int(sizes.argmax()) if len(sizes) else 0
            owner = int(np.argmax(self._comm.allgather(sizes.max(initial=0))))
            pins += [best] * (owner == self._comm.rank)
            for basis in bases:
                pivot = self._comm.bcast(
                    basis[:, best] if owner == self._comm.rank else None, owner
                )
                basis -= np.outer(pivot, pivot @ basis) / (pivot @ pivot)
        return np.array(pins, np.intp)


def _basis(problem: Discretisation, given: Any) -> Basis:
    comm, function = problem.space.comm, Function(problem.space)
    null = np.array(_vectors(problem.space, given))
    sizes = np.sqrt(vectors.summed(comm, (null**2).sum(axis=1)))
    null /= np.where(sizes > 0, sizes, 1)[:, None]
    on_boundary = vectors.summed(comm, np.abs(null[:, problem.boundary]).sum(axis=1))
    if on_boundary.max() > 1e-8:
        raise InputError(
            "A vector of the null space is not zero where a DirichletBC holds. Drop one of the two."
        )
    null[:, problem.boundary] = 0.0
    weigh, weighted = Assembly(inner(function, TestFunction(problem.space)) * dx), null.copy()
    for row in weighted:
        vectors.write(function, row)
        row[:] = weigh()
    weighted[:, problem.boundary] = 0.0
    gram = vectors.summed(comm, weighted @ null.T)
    lengths = np.sqrt(np.diag(gram))
    if lengths.min() == 0 or np.linalg.cond(gram / np.outer(lengths, lengths)) > 1e13:
        raise InputError("The vectors of the null space are not independent. Drop the spare ones.")
    return Basis(null, scipy.linalg.inv(gram) @ weighted)


def _vectors(space: Any, given: Any) -> list[Array]:
    if isinstance(given, VectorSpaceBasis):
        listed = [*given._vecs, *[Function(space).assign(1)] * bool(given._constant)]
        if all(each.function_space() == space for each in listed):
            return list(map(vectors.read, listed))
    elif isinstance(given, MixedVectorSpaceBasis) and len(given) == len(space):
        found = []
        for index, basis in enumerate(given):
            is_listed = isinstance(basis, VectorSpaceBasis)
            for each in [*basis._vecs, *[1] * bool(basis._constant)] if is_listed else ():
                whole = Function(space)
                whole.subfunctions[index].assign(each)
                found.append(vectors.read(whole))
        if found:
            return found
    raise InputError(
        "A null space must be a VectorSpaceBasis on the state's space, or a MixedVectorSpaceBasis."
    )
