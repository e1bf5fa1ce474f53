"""A matrix Σⱼ θⱼ Aⱼ, of which each part is assembled no more often than it changes."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import cellwise, vectors
from parallel_repcnld.pde.assembly.assembler import Assembly
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.expressions import is_empty
from parallel_repcnld.pde.assembly.separation import separate
from parallel_repcnld.pde.assembly.uniform_factors import Factors

ASYMMETRY = 1e-12
INSERT = PETSc.InsertMode.INSERT_VALUES


class AssembledPart:
    """It `varies` with the unknowns, and `moves` if it also changes from one step to the next."""

    def __init__(self, problem: Discretisation, form: Any) -> None:
        self.form, self._space = form, problem.space
        self.varies = problem.unknowns.affect(form)
        self.moves = problem.steps.affect(form) or not problem.is_linear
        self._assembly = Assembly(form)
        self._matrix = self._assembly()
        starts, self.columns, self.values = self._matrix.getValuesCSR()
        self.rows = np.repeat(np.arange(*self._matrix.getOwnershipRange()), np.diff(starts))
        if not (self.varies or self.moves):
            used = self.values != 0  # zeros would only add fill to the factors
            self.rows, self.columns = self.rows[used], self.columns[used]
            self.values = self.values[used]

    def refresh(self) -> None:
        self._assembly()
        self.values = self._matrix.getValuesCSR()[2]
        self.__dict__.pop("_serial", None)

    def telling_values(self) -> Array:
        return np.asarray(self.values)

    def pairings(self, adjoints: Array, states: Array) -> Array:
        """This rank's share of λₙᵀ A uₙ, for each row n."""
        if self._space.comm.size == 1:  # the loop would add 29 % to a gradient of pumping_test
            return np.asarray(np.einsum("nk,kn->n", adjoints, self._serial @ states.T))
        pairings = np.empty(len(states))
        for row, (adjoint, state) in enumerate(zip(adjoints, states, strict=True)):
            self._work.rows[0] = state
            self._matrix.mult(*self._work.vectors)
            pairings[row] = adjoint @ self._work.rows[1]
        return pairings

    @cached_property
    def _serial(self) -> Any:
        return scipy.sparse.csr_array((self.values, (self.rows, self.columns)), self._matrix.size)

    @cached_property
    def _work(self) -> vectors.History:
        return vectors.History(self._space, 2)


class Operator:
    """If it is constrained, `matrix` is the identity in the rows and columns of Dirichlet values,
    and `coupling` has what the other rows held in those columns.
    """

    def __init__(self, problem: Discretisation, form: Any, is_constrained: bool = False) -> None:
        self._problem = problem
        self.parts: list[Any] = []
        factors: list[Any] = []
        terms = problem.separated(form) if problem.is_linear else separate(form)
        for factor, term in terms.items():
            parts, rest = cellwise.peel(problem, term) if problem.is_linear else ([], term)
            self.parts += [*parts, *([] if is_empty(rest) else [AssembledPart(problem, rest)])]
            factors += [factor] * (len(self.parts) - len(factors))
        self.factors = Factors(factors, problem.unknowns, problem.steps)
        self.varies = problem.unknowns.affect(form)
        self.classes = problem.steps.classes(form)
        self.moves = bool(self.classes.any()) or not problem.is_linear
        self._moving = [part for part in self.parts if part.moves]
        self._varying = [part for part in self.parts if part.varies and not part.moves]
        self._reassembled = [part for part in self._varying if isinstance(part, AssembledPart)]
        self._current: int | None = None

        # The last entries are a diagonal, which solvers expect a place for even where it is zero.
        diagonal = np.arange(*problem.space.dof_dset.layout_vec.getOwnershipRange())
        fixed = problem.boundary[: None if is_constrained else 0]
        self._fixed = np.concatenate(problem.space.comm.allgather(diagonal[fixed]))
        self._rows = np.concatenate([*(part.rows for part in self.parts), diagonal])
        self._columns = np.concatenate([*(part.columns for part in self.parts), diagonal])
        self._values = np.zeros(len(self._rows))
        ends = np.cumsum([len(part.rows) for part in self.parts], dtype=int)
        *self._shares, ones = np.split(self._values, ends)
        ones[fixed] = 1.0
        self._is_free = ~(np.isin(self._rows, self._fixed) | np.isin(self._columns, self._fixed))
        self._is_free[len(self._rows) - len(diagonal) :] = True
        self.matrix = self._allocate(self._is_free)
        self._matrices = [self.matrix]

    def _allocate(self, is_kept: Any) -> Any:
        space = self._problem.space
        sizes = space.dof_dset.layout_vec.getSizes()
        matrix = PETSc.Mat().create(space.comm)
        matrix.setSizes((sizes, sizes), bsize=space.block_size if len(space) == 1 else 1)
        matrix.setType("aij")
        # PETSc skips negative indices.
        indices = (np.where(is_kept, each, -1) for each in (self._rows, self._columns))
        matrix.setPreallocationCOO(*(each.astype(PETSc.IntType) for each in indices))
        return matrix

    @cached_property
    def coupling(self) -> Any:
        is_coupling = np.isin(self._columns, self._fixed) & ~np.isin(self._rows, self._fixed)
        self._matrices.append(self._allocate(is_coupling))
        self._current = None
        return self._matrices[-1]

    def refresh(self, xi: Array) -> None:
        """Follows the unknowns, which have been assigned this ξ."""
        if self.varies:
            self._current = None
            self.factors.refresh(xi)
            for part in self._varying:
                part.refresh()

    def move_to(self, step: int) -> bool:
        """Makes the matrix that of a step, and says whether that changed it."""
        if self._current == self.classes[step] and self._problem.is_linear:
            return False
        if self._moving:
            self._problem.steps.enter(step)
        for part in self._moving:
            part.refresh()
        factors = self.factors.values[:, step]
        for part, factor, share in zip(self.parts, factors, self._shares, strict=True):
            np.multiply(part.values, factor, out=share)
        for matrix in self._matrices:
            matrix.setValuesCOO(self._values, INSERT)
        self._current = self.classes[step]
        return True

    def snapshot(self) -> Array:
        return self._values.copy()

    def restore(self, snapshot: Array) -> None:
        self.matrix.setValuesCOO(snapshot, INSERT)
        self._current = None

    def magnitudes(self) -> Any:
        """A spare matrix like `matrix`, with the absolute values of what makes up its entries."""
        self._spare.setValuesCOO(np.abs(self._values), INSERT)
        return self._spare

    @cached_property
    def _spare(self) -> Any:
        return self._allocate(self._is_free)

    def drop_spare(self) -> None:
        """Most models need it only for the checks at set-up."""
        if "_spare" in vars(self):
            vars(self).pop("_spare").destroy()

    def has_diagonal_at(self, places: Iterable[int]) -> bool:
        """Whether some part has an entry on the diagonal at each of these global places."""
        missing = set(places)
        for part in self.parts:
            missing.difference_update(part.rows[(part.rows == part.columns) & (part.values != 0)])
        return vectors.everywhere(self._problem.space.comm, not missing)

    def is_symmetric(self) -> bool:
        """At this ξ. At another, ask `stays_symmetric`."""
        return not self._moving and self._are_symmetric(self.parts)

    def stays_symmetric(self) -> bool:
        """Only a part that is assembled anew can have turned, as when a flow sets in."""
        return not self._reassembled or self._are_symmetric(self._reassembled)

    def _are_symmetric(self, parts: list[Any]) -> bool:
        """Part by part and component by component, or large entries would hide small ones."""
        is_equal, start = True, 0
        for part in self.parts:
            span = slice(start, start := start + len(part.rows))
            if part in parts:
                values = np.zeros(len(self._rows))
                values[span] = part.telling_values()
                with np.errstate(invalid="ignore"):
                    difference = np.abs(np.subtract(*self._probed(values)))
                allowed = ASYMMETRY * self._probed(np.abs(values)).sum(axis=0)
                is_equal &= bool(np.all(difference <= allowed))
        return vectors.everywhere(self._problem.space.comm, is_equal)

    def _probed(self, values: Array) -> Array:
        """For each probe, the product with the matrix of these values and with its transpose."""
        probes, work = self._probes
        self._spare.setValuesCOO(values, INSERT)
        found = np.empty((2, *probes.shape))
        for index, probe in enumerate(probes):
            work.rows[0] = probe
            self._spare.mult(work.vectors[0], work.vectors[1])
            self._spare.multTranspose(work.vectors[0], work.vectors[2])
            found[:, index] = work.rows[1:]
        return found

    @cached_property
    def _probes(self) -> tuple[Array, vectors.History]:
        return vectors.probes(self._problem.space), vectors.History(self._problem.space, 3)
