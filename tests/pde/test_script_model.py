"""A script with its own time loop, against the same PDE as a TransientModel."""

import numpy as np
import pytest
from mpi4py import MPI

from parallel_repcnld import InputError, SolveError

fd = pytest.importorskip("firedrake")

import script_cases  # noqa: E402

from parallel_repcnld.pde import Scalars, ScriptModel  # noqa: E402


def agree(script, form):
    stream = np.random.default_rng(0)
    for xi in stream.normal(size=(2, form.size)):
        assert script.predict(xi) == pytest.approx(form.predict(xi), rel=1e-7)
        for weights in stream.normal(size=(2, len(form.predict(xi)))):
            expected = form.pullback(xi, weights)
            assert script.pullback(xi, weights) == pytest.approx(
                expected, abs=1e-6 * abs(expected).max()
            )


def test_a_script_has_the_readings_and_gradient_of_its_weak_form():
    agree(script_cases.script(MPI.COMM_SELF, "fine"), script_cases.form(MPI.COMM_SELF, "fine"))


@pytest.mark.mpi(min_size=2)
def test_on_several_ranks_too():
    agree(script_cases.script(MPI.COMM_WORLD, "fine"), script_cases.form(MPI.COMM_SELF, "fine"))


def test_every_kind_of_reading():
    mesh = fd.UnitIntervalMesh(4, comm=MPI.COMM_SELF)
    (x,), numbers = fd.SpatialCoordinate(mesh), Scalars(mesh, ["a", "b"])
    cells, cloud = fd.FunctionSpace(mesh, "DG", 1), fd.VertexOnlyMesh(mesh, [[0.9], [0.1]])

    def script():
        u = fd.Function(cells).interpolate(numbers["a"] ** 2 * x + numbers["b"])
        if u.dat.data_ro.max() > 50:
            raise fd.ConvergenceError("DIVERGED_MAX_IT")
        sampled = fd.assemble(fd.interpolate(u, fd.FunctionSpace(cloud, "DG", 0)))
        return [total := fd.assemble(u * fd.dx), sampled, (u, [[0.3]]), {"twice": 2 * total}]

    model, xi, places = (
        ScriptModel(script, numbers),
        np.array([2.0, 1]),
        np.array([0.5, 0.9, 0.1, 0.3]),
    )
    assert model.predict(xi) == pytest.approx(4 * places + 1)
    weights = np.arange(1.0, 5)
    assert model.pullback(xi, weights) == pytest.approx([4 * weights @ places, weights.sum()])
    assert model.quantities(xi) == pytest.approx({"twice": 6})
    with pytest.raises(SolveError, match="DIVERGED"):
        model.predict(10 * xi)
    with pytest.raises(InputError, match="plain number"):
        ScriptModel(lambda: float(script()[0]), numbers).predict(xi)
