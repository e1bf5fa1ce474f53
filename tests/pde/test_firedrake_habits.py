"""Point sources, a running tape, tables in place of lists, and other builds of Firedrake."""

import firedrake as fd
import numpy as np
import pandas
import pytest
import xarray
from firedrake.adjoint import annotate_tape, continue_annotation, get_working_tape, pause_annotation
from mpi4py import MPI
from pde_cases import COMMUNICATORS, assert_exact_gradient, line

from parallel_repcnld import InputError
from parallel_repcnld.pde import MaternField, Scalars, Sensors, SteadyModel, TransientModel
from parallel_repcnld.runtime import firedrake_import

SELF = MPI.COMM_SELF


def well(space, x):
    at_point = fd.FunctionSpace(fd.VertexOnlyMesh(space.mesh(), [[x]]), "DG", 0)
    return fd.interpolate(fd.TestFunction(space), fd.Cofunction(at_point.dual()).assign(1))


@pytest.mark.parametrize("comm", COMMUNICATORS)
def test_a_point_source(comm):
    """−k u″ = δ(x − s) with u(0) = 0 gives min(x, s) / k."""
    mesh, space, u, v = line(comm, 8)
    k, rate, source = Scalars(mesh, 1), fd.Constant(3.0), fd.assemble(well(space, 0.3))
    flow, left = k[0] * u.dx(0) * v.dx(0) * fd.dx, fd.DirichletBC(space, 0, 1)

    def steady(form, **options):
        return SteadyModel(form, u, k, Sensors([0.2, 0.9]), bcs=left, **options)

    model = steady(flow - rate * source)
    assert model.predict([2.0]) == pytest.approx([0.3, 0.45], rel=1e-12)
    assert_exact_gradient(model, [2.0])
    bilinear = k[0] * fd.TrialFunction(space).dx(0) * v.dx(0) * fd.dx
    wells = [source, well(space, 0.1)]
    several = steady(bilinear == source, experiments={source: wells})
    assert several.predict([2.0]) == pytest.approx([0.1, 0.15, 0.05, 0.05], rel=1e-12)
    source.assign(2 * source)
    assert model.predict([2.0]) == pytest.approx([0.6, 0.9], rel=1e-12)


def test_a_point_source_in_time():
    """No flux leaves, so the amount is the integral of the rate 2t, however it spreads."""
    mesh, space, u, v = line(SELF, 8)
    k, time = Scalars(mesh, 1), fd.Constant(0.0)
    form = k[0] * (1 + u**2) * u.dx(0) * v.dx(0) * fd.dx - 2 * time * fd.assemble(well(space, 0.3))
    options = {"observed": [u * fd.dx, u], "time": time, "time_step": 0.1, "scheme": "midpoint"}
    model = TransientModel(form, u, k, Sensors([0.3, 0.3], [0.3, 0.3]), **options)
    assert model.predict([0.5])[0] == pytest.approx(0.09, rel=1e-10)
    assert_exact_gradient(model, [0.5])


def test_a_running_tape_is_left_alone():
    mesh, space, u, v = line(SELF, 4)
    continue_annotation()
    try:
        q, walls = Scalars(mesh, 1), fd.DirichletBC(space, 0, (1, 2))
        blocks = len(get_working_tape().get_blocks())
        log_k = MaternField(mesh, 1, lengths=1)
        form = (fd.exp(log_k.function) * u.dx(0) * v.dx(0) - q[0] * v) * fd.dx
        options = {"bcs": walls, "quantities": {"square": u**2 * fd.dx}}
        model = SteadyModel(form, u, [q, log_k], Sensors([0.5]), **options)
        assert model.predict([1.0, 0.0]) == pytest.approx(0.125)
        assert model.pullback([1.0, 0.0], [1.0])[0] == pytest.approx(0.125)
        model.quantities([1.0, 0.0]), model.report_constants()
        assert annotate_tape() and len(get_working_tape().get_blocks()) == blocks
    finally:
        pause_annotation()
        get_working_tape().clear_tape()


def series(values):
    return pandas.Series(values, index=range(len(values), 0, -1))


def labelled(values):
    return xarray.DataArray(series(values))


@pytest.mark.parametrize("table", [series, labelled])
def test_tables_in_place_of_lists(table):
    """u = q rate t."""
    mesh, _, u, v = line(SELF, 2)
    q, rate = Scalars(mesh, 1), fd.Constant(0.0)
    observed = series([None, None])
    observed.iloc[0], observed.iloc[1] = u, 2 * u

    def build(times=(0.5, 1.0), rates=(1.0, 3.0)):
        options = {"times": times, "experiments": {rate: rates}, "observed": observed}
        sensors = Sensors(table([0.2, 0.7]), table([0.5, 1.0]))
        return TransientModel(-q[0] * rate * v * fd.dx, u, q, sensors, **options)

    assert build(table([0.5, 1.0]), table([1, 3])).predict([2.0]) == pytest.approx([1, 4, 3, 12])
    for wrong in np.ma.array([0.5, 1.0], mask=[True, False]), table([0.5 + 1j, 1.0]):
        with pytest.raises(InputError, match="times must"):
            build(times=wrong)
        with pytest.raises(InputError, match="finite real values"):
            build(rates=wrong)


def test_a_firedrake_that_cannot_work_is_named(tmp_path, monkeypatch):
    (record := tmp_path / "firedrake-0.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)

    def import_as(version):
        (record / "METADATA").write_text(f"Name: firedrake\nVersion: {version}\n")
        firedrake_import.import_firedrake()

    for version in "2026.4.0", "2026.10.1.dev0", "2031.4.0":
        import_as(version)
    for version in "0.13.0+6118.g149f8fda6", "2025.10.2":
        with pytest.raises(InputError, match=r"needs 2026\.4 or later"):
            import_as(version)
    with pytest.raises(InputError, match=r"complex128 scalars.*real"):
        firedrake_import.check_scalars(complex)
