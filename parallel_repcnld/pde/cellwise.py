"""A shortcut for the commonest linear problem: a coefficient k = m or exp(m), constant on cells.

The matrix is then A₀ + Σ_cells k·E, with element matrices E that Firedrake assembles once. Its
entries and its derivative become sparse products, several times cheaper on a small mesh than a call
to the assembler.
"""

from typing import Any

import numpy as np
import scipy.sparse
import ufl
from finat.ufl import BrokenElement
from firedrake import (
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    assemble,
    derivative,
)
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import vectors
from parallel_repcnld.pde.discretisation import Discretisation, depends_on

CACHED_VALUES = 32_768


class CellwiseOperator:
    @classmethod
    def find(cls, problem: Discretisation) -> "CellwiseOperator | None":
        """The operator, if the problem has this shape and the unknown is nowhere else in it."""
        unknown, space = problem.unknown, problem.space
        if not (
            problem.has_one_operator
            and depends_on(problem.jacobian, unknown)
            and unknown.ufl_shape == problem.state.ufl_shape == ()
            and unknown.ufl_element().embedded_superdegree == 0
            and space.ufl_element().family() in ("Lagrange", "Q")
            and not depends_on(problem.carry, unknown)
            and not depends_on(problem.load(ufl.zero()), unknown)
            and not problem.jacobian.integrals_by_type("interior_facet")
        ):
            return None
        coefficient, one = Function(unknown.function_space()), Function(unknown.function_space())
        for is_exponential, pattern in ((True, ufl.exp(unknown)), (False, unknown)):
            form = ufl.replace(problem.jacobian, {pattern: coefficient})
            slope = expand_derivatives(derivative(form, coefficient, one.assign(1)))
            if not depends_on(form, unknown) and _is_affine(form, slope, coefficient):
                return cls(problem, form, slope, is_exponential)
        return None

    def __init__(
        self, problem: Discretisation, at_zero: Any, slope: Any, is_exponential: bool
    ) -> None:
        space = problem.space
        self._unknown, self._is_exponential = problem.unknown, is_exponential
        self._rows, self._columns, self._entries = _element_entries(problem, slope)
        self._entries_transposed = self._entries.T.tocsr()
        histories = VectorFunctionSpace(space.mesh(), space.ufl_element(), dim=problem.steps)
        self._histories = Function(histories), Function(histories)

        is_free = Function(space).assign(1)
        is_free.dat.data[problem.boundary] = 0
        # PETSc skips negative indices, which leaves Dirichlet rows and columns as A₀ has them.
        numbers = np.where(is_free.dat.data_ro_with_halos, space.dof_dset.lgmap.indices, -1)
        fixed = assemble(at_zero, bcs=problem.bcs, mat_type="aij").petscmat
        starts, columns, values = fixed.getValuesCSR()
        rows = np.repeat(np.arange(*fixed.getOwnershipRange()), np.diff(starts))
        self.matrix = PETSc.Mat().create(fixed.comm)
        self.matrix.setSizes(fixed.getSizes())
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(
            np.concatenate([numbers[self._rows], rows]).astype(PETSc.IntType),
            np.concatenate([numbers[self._columns], columns]).astype(PETSc.IntType),
        )
        self._values = np.concatenate([np.zeros(len(self._rows)), values])
        self()

    def __call__(self) -> None:
        """Brings the matrix up to date with the unknown."""
        unknown = vectors.read(self._unknown)
        coefficient = np.exp(unknown) if self._is_exponential else unknown
        self._slope = coefficient if self._is_exponential else 1.0
        self._values[: len(self._rows)] = self._entries @ coefficient
        self.matrix.setValuesCOO(self._values, PETSc.InsertMode.INSERT_VALUES)

    def sensitivity(self, states: Array, adjoints: Array) -> Array:
        """−Σₙ λₙᵀ (∂A/∂m) uₙ, for each of this rank's cells."""
        by_node = list(map(_by_node, self._histories, (adjoints[1:], states[1:])))
        products = np.empty(len(self._rows))
        block = max(1, CACHED_VALUES // len(states))
        for first in range(0, len(products), block):
            part = slice(first, first + block)
            left, right = (
                by_node[0].take(self._rows[part], 0),
                by_node[1].take(self._columns[part], 0),
            )
            np.einsum("kn,kn->k", left, right, out=products[part])
        return np.asarray(-self._slope * (self._entries_transposed @ products))


def _by_node(function: Any, history: Array) -> Array:
    """The history with a row for each node, those of the halo too, which `function` fetches."""
    if function.comm.size == 1:
        return np.ascontiguousarray(history.T)
    function.dat.data_wo.reshape(history.T.shape)[:] = history.T
    return np.asarray(function.dat.data_ro_with_halos.reshape(-1, len(history)))


def _is_affine(form: Any, slope: Any, coefficient: Any) -> bool:
    # A jump has no derivative to show that it depends on the coefficient.
    jumps = ufl.algorithms.extract_type(form, ufl.classes.Condition) or ()
    return not any(depends_on(each, coefficient) for each in (slope, *jumps))


def _element_entries(problem: Discretisation, form: Any) -> tuple[Any, Any, scipy.sparse.csr_array]:
    """The pairs of local nodes that this rank's cells couple, and each cell's entry for each."""
    space = problem.space
    # With no node shared between cells, the assembled matrix is the element matrices themselves.
    broken = FunctionSpace(space.mesh(), BrokenElement(space.ufl_element()))
    arguments = dict(
        zip(form.arguments(), (TestFunction(broken), TrialFunction(broken)), strict=True)
    )
    blocks = assemble(ufl.replace(form, arguments), mat_type="aij").petscmat
    starts, columns, values = blocks.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    columns = columns - blocks.getOwnershipRange()[0]

    node, cell = np.empty((2, len(starts) - 1), np.int64)
    node[broken.cell_node_map().values] = space.cell_node_map().values
    cell[broken.cell_node_map().values] = problem.unknown.function_space().cell_node_map().values
    nodes = max(1, space.node_set.total_size)
    pairs, pair = np.unique(node[rows] * nodes + node[columns], return_inverse=True)
    shape = len(pairs), len(problem.unknown.dat.data_ro)
    entries = scipy.sparse.csr_array((values, (pair, cell[rows])), shape)
    entries.eliminate_zeros()
    used = np.diff(entries.indptr) > 0
    return *np.divmod(pairs[used], nodes), entries[used]
