"""Chooses and drives PETSc's linear solver. docs/scaling.md has the measurements behind it."""

import itertools
import math
import shlex
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from parallel_repcnld.errors import InputError, SolveError

USER_PREFIX = "repcnld_"
# The largest numbers of unknowns, by dimension, at which a serial factorisation is the fastest.
DIRECT_UP_TO = {1: 10**9, 2: 400_000, 3: 6_000}
REDUNDANT_UP_TO = {1: 10**9, 2: 100_000, 3: 3_000}
TOLERANCE = 1e-11

_prefixes = (f"{USER_PREFIX}{number}_" for number in itertools.count())


class System(NamedTuple):
    unknowns: int
    dimension: int
    ranks: int
    is_symmetric: bool
    is_transient: bool
    is_mixed: bool


def choose(system: System) -> str:
    if system.is_mixed:  # a saddle point needs pivoting
        return "mumps"
    largest = (DIRECT_UP_TO if system.ranks == 1 else REDUNDANT_UP_TO)[system.dimension]
    if system.unknowns <= largest:
        return "direct"
    if system.dimension < 3 or not (system.is_symmetric or system.is_transient):
        return "mumps"
    return "cg" if system.is_transient else "gamg"


def petsc_options(kind: str, system: System, overrides: str) -> dict[str, Any]:
    """The options of a kind of solver, under those of the environment and then of `overrides`."""
    kind = choose(system) if kind == "auto" else kind
    database = PETSc.Options()
    environment = {
        name.removeprefix(USER_PREFIX): database.getString(name) or None
        for name in database.getAll()
        if name.startswith(USER_PREFIX) and not name.removeprefix(USER_PREFIX)[:1].isdigit()
    }
    chosen = {**environment, **_parse(overrides)}
    defaults = _defaults(kind, system)
    if "pc_type" in chosen:
        defaults = {name: value for name, value in defaults.items() if name.startswith("ksp_")}
    if defaults["ksp_type"] == "preonly" and chosen.get("pc_type", "lu") not in _FACTORISATIONS:
        defaults |= _krylov(system)
    if chosen.get("ksp_type", defaults["ksp_type"]) == "preonly":
        defaults = {name: value for name, value in defaults.items() if name not in _krylov(system)}
    return {"ksp_type": "preonly", **defaults, **chosen}


_FACTORISATIONS = ("lu", "cholesky", "redundant", "telescope", "qr", "svd")


def _krylov(system: System) -> dict[str, Any]:
    method = "cg" if system.is_symmetric else "gmres"
    options = {"ksp_type": method, "ksp_rtol": TOLERANCE, "ksp_max_it": 2000}
    if system.is_transient and system.is_symmetric:
        # Starts each step from the best combination of the steps before it.
        options |= {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "1,50"}
    return options


def _defaults(kind: str, system: System) -> dict[str, Any]:
    factorisation = "cholesky" if system.is_symmetric else "lu"
    serial = {"pc_type": factorisation, "pc_factor_mat_ordering_type": "nd"}
    if kind == "direct" and system.ranks == 1:
        return {"ksp_type": "preonly", **serial, "pc_factor_mat_solver_type": "petsc"}
    if kind in ("direct", "redundant"):
        inner = {f"redundant_{name}": value for name, value in serial.items()}
        return {"ksp_type": "preonly", "pc_type": "redundant", **inner}
    if kind in ("mumps", "superlu_dist"):
        if not PETSc.Sys.hasExternalPackage(kind):
            raise InputError(f"This PETSc was built without {kind}. Choose another solver.type.")
        factorisation = factorisation if kind == "mumps" else "lu"
        return {"ksp_type": "preonly", "pc_type": factorisation, "pc_factor_mat_solver_type": kind}
    if kind == "cg":
        incomplete = "icc" if system.is_symmetric else "ilu"
        # Firedrake numbers a rank's border last, which weakens an incomplete factor.
        ordering = {"sub_pc_factor_mat_ordering_type": "rcm"} if system.ranks > 1 else {}
        return {**_krylov(system), "pc_type": "bjacobi", "sub_pc_type": incomplete, **ordering}
    return {**_krylov(system), "pc_type": "gamg"}


def _parse(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    name = None
    try:
        words = shlex.split(text)
    except ValueError:
        words = [text.lstrip("-")]
    for word in words:
        if word[:1] == "-" and word[1:2].isalpha():
            options[name := word[1:]] = None
        elif name is None:
            raise InputError(f'solver.options has "{word}" out of place. Write "-name value".')
        else:
            options[name], name = word, None
    return options


class LinearSolver:
    """Solves with a matrix whose values change, and its transpose, on one factorisation."""

    def __init__(self, matrix: Any, options: dict[str, Any], is_symmetric: bool) -> None:
        self._matrix = matrix
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(prefix := next(_prefixes))
        database = PETSc.Options(prefix)
        for name, value in options.items():
            database[name] = value
        self._ksp.setOperators(matrix)
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc refuses the solver: {cause}. Check [solver].") from None
        self.is_direct = self._ksp.getType() == "preonly"
        self._remembers_solutions = "ksp_guess_type" in options
        self._preconditioner = self._ksp.getPC()
        self._primer = (
            matrix.createVecs() if self._preconditioner.getType() == "redundant" else None
        )
        # A direct solve skips the KSP, whose overhead is a tenth of a small solve.
        self.solve = self._preconditioner.apply if self.is_direct else self._iterate
        transposed = self._preconditioner.applyTranspose if self.is_direct else self._iterate_back
        self.solve_transpose = self.solve if is_symmetric else transposed
        if self.is_direct and not is_symmetric:
            self._check_transpose()

    def begin_sweep(self) -> None:
        """Forgets earlier solutions, so that a result depends on ξ alone and restart is exact."""
        if self._remembers_solutions:
            self._matrix.stateIncrease()  # PETSc drops its guesses only when the matrix changes

    def factorise(self) -> None:
        # An incomplete factorisation shifts its pivots for ever if they are not finite.
        if not math.isfinite(self._matrix.norm()):
            raise SolveError("the matrix has overflowed")
        self._ksp.setUp()
        # Some solvers put the work off until the first solve, which would hide its time.
        self._ksp.setUpOnBlocks()
        if self._primer is not None:
            self._preconditioner.apply(*self._primer)

    def _check_transpose(self) -> None:
        """Older versions of SuperLU_DIST ignore the request to transpose, and say nothing."""

        def solves(solve: Any, multiply: Any, tolerance: float) -> bool:
            load, solution = self._matrix.createVecs()
            residual = load.duplicate()
            load.array[:] = np.cos(np.arange(load.local_size))
            solve(load, solution)
            multiply(solution, residual)
            residual.axpy(-1.0, load)
            return bool(residual.norm() < tolerance * load.norm())

        is_regular = solves(self.solve, self._matrix.mult, 1e-9)
        if is_regular and not solves(self.solve_transpose, self._matrix.multTranspose, 1e-6):
            raise InputError(
                "This solver cannot solve with the transpose, which the adjoint of a non-symmetric "
                'problem needs. Choose another, such as solver.type = "mumps".'
            )

    def _iterate(self, load: Any, solution: Any) -> None:
        self._ksp.solve(load, solution)
        self._check()

    def _iterate_back(self, load: Any, solution: Any) -> None:
        self._ksp.solveTranspose(load, solution)
        self._check()

    def _check(self) -> None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolveError(f"PETSc's KSP ended with reason {reason}")
