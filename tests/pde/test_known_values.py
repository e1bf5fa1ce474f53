"""A model follows the values that are assigned after it was made."""

import firedrake as fd
import pytest
from mpi4py import MPI
from pde_cases import (
    COMMUNICATORS,
    halves,
    line,
)

from parallel_repcnld import InputError
from parallel_repcnld.pde import Scalars, Sensors, SteadyModel, TransientModel

SELF = MPI.COMM_SELF


@pytest.mark.parametrize("comm", COMMUNICATORS)
def test_values_assigned_later(comm):
    """u = initial + t q source / storage, and the reading adds an offset."""
    mesh, space, u, v = line(comm, 6)
    q, (storage, offset, step) = Scalars(mesh, 1), (fd.Constant(1.0) for _ in range(3))
    initial, source, first = (fd.Function(space).assign(1) for _ in range(3))
    model = TransientModel(
        (u.dx(0) * v.dx(0) - q[0] * source * v) * fd.dx,
        u,
        q,
        Sensors([0.4], [2.0]),
        mass=storage * u * v * fd.dx,
        initial=initial,
        observed=u + offset,
        experiments={source: [first]},
        time_step=step,
    )
    assert model.predict([3.0]) == pytest.approx(8)
    for known, value, expected in (storage, 2, 5), (initial, 4, 8), (offset, 0, 7), (first, 5, 19):
        known.assign(value)
        assert model.predict([3.0]) == pytest.approx(expected)
    storage.dat.data[...] = 5
    assert model.pullback([3.0], [1.0]) == pytest.approx(2)
    stepper = model.stepper
    u.assign(7), source.assign(7)
    assert model.predict([3.0]) == pytest.approx(10) and model.stepper is stepper
    assert (source.dat.data_ro == 7).all()


def test_a_boundary_or_a_mesh_that_is_changed_later():
    """u = head + q x / k."""
    mesh, space, u, v = line(SELF, 4)
    q, k, head = Scalars(mesh, 1), fd.Constant(1.0), fd.Constant(1.0)
    form, left = k * u.dx(0) * v.dx(0) * fd.dx - q[0] * v * fd.ds(2), fd.DirichletBC(space, head, 1)
    model = SteadyModel(form, u, q, Sensors([0.5, 0.5]), bcs=left, observed=[u, u * fd.ds(2)])
    assert model.predict([2.0]) == pytest.approx([2, 3])
    head.assign(3)
    assert model.predict([2.0]) == pytest.approx([4, 5])
    left.set_value(0)
    assert model.predict([2.0]) == pytest.approx([1, 2])
    mesh.coordinates.dat.data[:] *= 4
    assert model.predict([2.0]) == pytest.approx([1, 8])
    k.assign(0)
    with pytest.raises(InputError, match="singular"):
        model.predict([2.0])
    k.assign(1)
    assert model.predict([2.0]) == pytest.approx([1, 8])

    field = halves(mesh)
    model = SteadyModel((u - field.function) * v * fd.dx, u, field, Sensors([0.5]))
    mesh.coordinates.dat.data[:] /= 4
    with pytest.raises(InputError, match="mesh has moved"):
        model.predict([1.0, 1.0])
