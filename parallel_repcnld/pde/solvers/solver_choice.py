"""Chooses PETSc's linear solver. docs/scaling.md has the measurements behind it."""

import shlex
from typing import Any, NamedTuple

from firedrake.petsc import PETSc

from parallel_repcnld.errors import InputError

USER_PREFIX = "repcnld_"
# The largest numbers of unknowns, by dimension, at which a serial factorisation is the fastest.
DIRECT_UP_TO = {1: 10**9, 2: 400_000, 3: 6_000}
REDUNDANT_UP_TO = {1: 10**9, 2: 100_000, 3: 3_000}
PANELS_FROM = {1: 10**9, 2: 600, 3: 300}  # below, a call through Python costs more than it saves
MINIMUM_DEGREE_UP_TO = 5_000  # in 2-D; beyond, nested dissection leaves less fill
LARGEST_FACTORISED = 200_000  # in 3-D, where a factorisation is not the first choice
TOLERANCE = 1e-11
PANEL_CHOLESKY = "parallel_repcnld.pde.solvers.panel_cholesky.PanelCholesky"
ZERO_PIVOT, ORDERING = "pc_factor_zeropivot", "pc_factor_mat_ordering_type"
MUMPS_OPTIONS = {
    # An analysis that ignores the values holds for every state.
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_8": 7,
    "mat_mumps_icntl_12": 1,
    # Per cent of extra workspace, for the pivots that a saddle point delays.
    "mat_mumps_icntl_14": 100,
    # Counts null pivots in place of failing, after which MUMPS would have to start again.
    "mat_mumps_icntl_24": 1,
    "mat_mumps_cntl_3": 1e-30,
}


class System(NamedTuple):
    unknowns: int
    dimension: int
    ranks: int
    is_symmetric: bool
    is_transient: bool
    needs_pivoting: bool  # as a saddle point does


def choose(system: System) -> str:
    if system.needs_pivoting:
        return "mumps"
    largest = (DIRECT_UP_TO if system.ranks == 1 else REDUNDANT_UP_TO)[system.dimension]
    if system.unknowns <= largest:
        return "direct"
    if system.dimension < 3 or not (system.is_symmetric or system.is_transient):
        return "mumps"
    return "cg" if system.is_transient else "gamg"


def useful_ranks(system: System) -> int | None:
    """1 where one rank factorises: MUMPS on several is far slower. None where more may pay."""
    return 1 if choose(system._replace(ranks=1)) == "direct" else None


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
    is_tuned = any(name.startswith(("sub_", "pc_", "mat_", "redundant_")) for name in chosen)
    defaults = default_options(kind, system, is_tuned)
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
    options = {"ksp_type": method, "ksp_rtol": TOLERANCE, "ksp_atol": 0, "ksp_max_it": 2000}
    if system.is_transient and system.is_symmetric:
        # Starts each step from the best combination of the steps before it. Without that, a value
        # of permeability-3d takes 2.4 times as long.
        options |= {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "1,50"}
    return options


def default_options(kind: str, system: System, is_tuned: bool = False) -> dict[str, Any]:
    """Our own Cholesky factors are faster than PETSc's, but take none of a user's tuning."""
    may_be_ours = system.is_symmetric and not (is_tuned or system.needs_pivoting)
    factorisation = "cholesky" if system.is_symmetric else "lu"
    is_small = system.dimension == 2 and system.unknowns <= MINIMUM_DEGREE_UP_TO
    ordering = {ORDERING: "qmd" if is_small else "nd"}
    # With no pivoting and no smallest pivot, PETSc's own factorisation does not see units.
    serial = {"pc_type": factorisation, **ordering, ZERO_PIVOT: 0}
    if may_be_ours and system.unknowns >= PANELS_FROM[system.dimension]:
        serial = {"pc_type": "python", "pc_python_type": PANEL_CHOLESKY, **ordering}
    elif kind == "direct" and system.ranks == 1:
        serial["pc_factor_mat_solver_type"] = "petsc"
    if kind == "direct" and system.ranks == 1:
        return {"ksp_type": "preonly", **serial}
    if kind in ("direct", "redundant"):
        inner = {f"redundant_{name}": value for name, value in serial.items()}
        return {"ksp_type": "preonly", "pc_type": "redundant", **inner}
    if kind in ("mumps", "superlu_dist"):
        if not is_available(kind):
            raise InputError(f"This PETSc was built without {kind}. Choose another solver.type.")
        factorisation = factorisation if kind == "mumps" else "lu"
        package = {"pc_factor_mat_solver_type": kind, **(MUMPS_OPTIONS if kind == "mumps" else {})}
        return {"ksp_type": "preonly", "pc_type": factorisation, **package}
    if kind == "cg":
        incomplete = "icc" if system.is_symmetric else "ilu"
        # Firedrake numbers a rank's border last, which weakens an incomplete factor.
        ordering = {"sub_pc_factor_mat_ordering_type": "rcm"} if system.ranks > 1 else {}
        return {**_krylov(system), "pc_type": "bjacobi", "sub_pc_type": incomplete, **ordering}
    return {**_krylov(system), "pc_type": "gamg"}


def sure_options(system: System) -> dict[str, Any] | None:
    """For a matrix that the default solver fails on, as an indefinite one, if any is surer."""
    if choose(system) == "mumps":
        return None
    if is_available("mumps") and (system.dimension < 3 or system.unknowns <= LARGEST_FACTORISED):
        return default_options("mumps", system)
    if not system.is_symmetric:
        return None
    patient = {"ksp_type": "minres", "ksp_max_it": 50_000, "pc_type": "jacobi", "pc_jacobi_abs": 1}
    return _krylov(system._replace(is_transient=False)) | patient


def is_default(kind: str, system: System, options: dict[str, Any]) -> bool:
    linear = {name: value for name, value in options.items() if not name.startswith("snes_")}
    return kind == "auto" and linear == default_options(choose(system), system)


def ignores_units(options: dict[str, Any]) -> bool:
    """Such a solver needs no scaling, which would make a step of wave_speed 1.7 times as long."""
    packages = [value for name, value in options.items() if name.endswith("mat_solver_type")]
    has_no_threshold = any(name.endswith(ZERO_PIVOT) for name in options)
    has_no_threshold |= PANEL_CHOLESKY in options.values()
    return options["ksp_type"] == "preonly" and has_no_threshold and set(packages) <= {"petsc"}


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


def is_available(kind: str) -> bool:
    return kind not in ("mumps", "superlu_dist") or bool(PETSc.Sys.hasExternalPackage(kind))
