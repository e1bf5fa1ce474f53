"""The tank's electrodes, its reduction of the readings, and its whole command."""

import runpy
import sys

import firedrake as fd
import numpy as np
import pytest
from form_cases import taylor_order
from mpi4py import MPI
from support import EXAMPLES, finish, start

from parallel_repcnld.pde import MaternField

SCRIPT = EXAMPLES / "tank" / "reconstruct.py"


@pytest.fixture
def names(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    monkeypatch.delitem(sys.modules, "model", raising=False)
    return runpy.run_path(str(SCRIPT)) | vars(sys.modules.pop("model"))


def test_the_model_against_point_electrodes_and_by_the_taylor_test(names):
    mesh = names["disc"](MPI.COMM_SELF, 128, 0.02)
    x, width = fd.SpatialCoordinate(mesh), 0.115 * np.pi / 32
    assert fd.assemble(x[1] * fd.ds(1)) == pytest.approx(0.115 * width, 2e-3)
    assert fd.assemble(x[0] * fd.ds(9)) == pytest.approx(-0.115 * width, 2e-3)
    tank = names["Tank"](mesh, MaternField(mesh, 4, lengths=0.1, variance=0.05))
    far = names["ELECTRODES"][6:29]
    source, sink = (abs(far - names["ELECTRODES"][k]) for k in (0, 2))
    # The electrodes cover half of the rim, and short a little of it.
    assert tank.empty[6:28] == pytest.approx(np.diff(np.log(source / sink)) / np.pi / 0.74, 0.1)
    assert taylor_order(tank) == pytest.approx(2, abs=0.05)
    assert tank.jacobian_solves == 31


def test_what_lost_electrodes_leave_is_recovered(names):
    random, units = np.random.default_rng(0), np.eye(32)
    currents = 1.5 * np.array(
        [units[a] - units[b] for a in range(0, 32, 2) for b in range(0, a, 2)]
    )
    empty, change = random.normal(size=(2, 32, 31)) * [[[1]], [[1e-3]]]
    full = 0.9 * currents @ (empty + change)
    full[currents[:, :4].any(axis=1)] = full[:, :4] = np.nan
    found = names["reduced"](currents.T, (currents @ empty).ravel(), full.ravel())
    expected = names["CURRENTS"] @ change
    expected[:2] = expected[:, :4] = np.nan
    assert found["change"] == pytest.approx(expected.ravel(), abs=3e-4, nan_ok=True)
    assert np.linalg.eigvalsh(found["covariance"]).min() > 0


def test_a_run_with_no_time_for_draws_still_finds_the_simulated_objects(names):
    done = finish(start([sys.executable, SCRIPT, "out.npz", "--seconds", 0]))
    assert done.returncode == 0, done.stderr
    probability = np.load("out.npz")["probability"]
    assert probability.sum(axis=0) == pytest.approx(np.ones((256, 256)))
    for label, centre in ((1, 0.04 + 0.04j), (2, -0.03 - 0.03j)):
        true, found = abs(names["PIXELS"] - centre) < 0.025, probability.argmax(0).ravel() == label
        assert (true & found).sum() > 0.8 * (true | found).sum()
