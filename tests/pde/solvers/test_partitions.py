"""What cutting a mesh among ranks must not change."""

from contextlib import suppress

import firedrake as fd
import numpy as np
import pytest
from form_cases import build_case
from mpi4py import MPI

from parallel_repcnld.errors import SolveError

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi(min_size=2)


def test_a_mesh_is_always_cut_the_same_way():
    first, *others = (fd.UnitCubeMesh(14, 14, 14).coordinates.dat.data_ro for _ in range(3))
    is_same = all(np.array_equal(first, each) for each in others)
    assert WORLD.allreduce(is_same, MPI.LAND)


def test_cg_agrees_with_a_direct_solve_and_survives_an_overflow():
    model, xi, weights = build_case("storage", WORLD), np.full(4, 0.3), np.cos(np.arange(12))
    expected = model.pullback(xi, weights)
    model.use_solver("cg")
    first = model.pullback(xi, weights)
    assert first == pytest.approx(expected, abs=1e-8)
    for wild in (1e4, 300.0, -300.0):
        with np.errstate(all="ignore"), suppress(SolveError):
            model.predict(np.full(4, wild))
        assert np.array_equal(model.pullback(xi, weights), first)
