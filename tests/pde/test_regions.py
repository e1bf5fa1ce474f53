from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from parallel_repcnld import InputError
from parallel_repcnld.pde import Scalars, Sensors, SteadyModel, read_mesh
from parallel_repcnld.pde.regions import with_checked_regions

MESHES = Path(__file__).with_name("meshes")
IDS = r"boundary \(ds\) 1, 2, 4, 5; inside the domain \(dS\) 3, 5; of cells \(dx\) 10, 11, 12\."


def halves(comm=MPI.COMM_SELF):
    return read_mesh(MESHES / "halves-22-text.msh", comm)


def slab(mesh, load=lambda v: v * fd.ds(2), fixed=1, point=(0.8, 0.5)):
    """−e^ξ Δu = the load, and u = 0 on the id `fixed`."""
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v, unknown = fd.Function(space), fd.TestFunction(space), Scalars(mesh, 1)
    form = fd.exp(unknown.function[0]) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - load(v)
    return SteadyModel(form, u, unknown, Sensors([point]), bcs=fd.DirichletBC(space, 0, fixed))


def assert_wrong_ids_are_refused(comm):
    mesh = halves(comm)
    for options, cause in [
        ({"load": lambda v: v * fd.ds(42)}, r"ds\(42\), but no boundary"),
        ({"load": lambda v: v * fd.ds((2, 10))}, r"ds\(10\), but no boundary"),
        ({"load": lambda v: v * fd.dx(2)}, r"dx\(2\), but no cell"),
        ({"load": lambda v: v * fd.ds(3)}, r"inside the domain.* Use dS\(3\)"),
        ({"load": lambda v: fd.avg(v) * fd.dS(2)}, r"on the boundary.* Use ds\(2\)"),
        ({"fixed": [1, 42]}, "DirichletBC is set on id 42"),
        ({"fixed": "left"}, "DirichletBC is set on 'left'"),
    ]:
        with pytest.raises(InputError, match=f"{cause}.*{IDS}"):
            slab(mesh, **options)


def assert_overlaps_count_once(comm):
    mesh = halves(comm)
    one, two, five = map(fd.Constant, (1, 2, 5))
    dx, ds = fd.dx(domain=mesh), fd.ds(domain=mesh)
    form = one * dx + two * dx(10) + five * dx(11) + one * ds + two * ds(2) + five * ds(4)
    assert fd.assemble(with_checked_regions(form)) == pytest.approx(1 + 2 + 2.5 + 4 + 2 + 10)


def assert_an_inner_line_can_be_fixed(comm):
    assert slab(halves(comm), fixed=3).predict(np.zeros(1)) == pytest.approx([0.3])


CHECKS = assert_wrong_ids_are_refused, assert_overlaps_count_once, assert_an_inner_line_can_be_fixed


@pytest.mark.parametrize("check", CHECKS)
def test_on_one_rank(check):
    check(MPI.COMM_SELF)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("check", CHECKS)
def test_on_several_ranks(check):
    check(MPI.COMM_WORLD)


def test_a_model_with_loads_on_overlapping_groups():
    # The two loads cancel on the right half, so there u is ∫₀^½ x dx = 1/8, in the mean over y.
    model = slab(halves(), lambda v: v * fd.dx(10) - v * fd.dx(11))
    left_only = slab(halves(), lambda v: v * fd.dx(12))
    xi, weight = np.zeros(1), np.ones(1)
    assert model.predict(xi) == pytest.approx(left_only.predict(xi))
    assert model.predict(xi) == pytest.approx([1 / 8], rel=0.02)
    assert model.pullback(xi, weight) == pytest.approx(-model.predict(xi))


def test_built_in_meshes_are_checked_too():
    square = fd.UnitSquareMesh(2, 2, comm=MPI.COMM_SELF)
    with pytest.raises(InputError, match=r"ds\(5\).*\(ds\) 1, 2, 3, 4; .*\(dx\) none"):
        slab(square, lambda v: v * fd.ds(5))
    with pytest.raises(InputError, match=r"dx\(1\)"):
        slab(square, lambda v: v * fd.dx(1))
    broken = fd.FunctionSpace(square, "DG", 0)
    with pytest.raises(InputError, match="fixes nothing"):
        with_checked_regions(fd.TestFunction(broken) * fd.dx, [fd.DirichletBC(broken, 0, 1)])
    column = fd.ExtrudedMesh(fd.UnitIntervalMesh(2, comm=MPI.COMM_SELF), 2)
    space = fd.FunctionSpace(column, "CG", 1)
    form = fd.TestFunction(space) * fd.ds_v(2)
    assert with_checked_regions(form, [fd.DirichletBC(space, 0, "top")]) is form
    with pytest.raises(InputError, match=r"ds_v\(3\)"):
        with_checked_regions(fd.TestFunction(space) * fd.ds_v(3))


@pytest.mark.filterwarnings("error")
def test_a_group_that_is_partly_inside_needs_both_measures():
    v = fd.TestFunction(fd.FunctionSpace(halves(), "CG", 1))
    with_checked_regions(v * fd.ds(5) + fd.avg(v) * fd.dS(5))
    with pytest.warns(UserWarning, match=r"part of id 5 .* dS\(5\)"):
        with_checked_regions(v * fd.ds(5))
