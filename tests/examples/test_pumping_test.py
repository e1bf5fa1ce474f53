from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import exp1
from support import EXAMPLES, ROOT

from parallel_repcnld import sample
from parallel_repcnld.config.load import load_config
from parallel_repcnld.problems.catalogue import make_problem

CONFIG = EXAMPLES / "pumping_test" / "config.toml"
MEASURED = ROOT.parent / "shared" / "pumping_test" / "oude_korendijk.csv"


@pytest.mark.parametrize(
    "comm",
    [MPI.COMM_SELF, pytest.param(MPI.COMM_WORLD, marks=pytest.mark.mpi(min_size=2))],
    ids=["serial", "parallel"],
)
def test_the_model_and_its_gradient_match_theis_s_solution(comm):
    radii, minutes = np.repeat([30.0, 90.0], 5), np.tile(np.geomspace(0.1, 900, 5), 2)
    rows = "".join(map("A,{},{},0\n".format, radii, minutes))
    Path("wells.csv").write_text("piezometer,r (m),time (min),drawdown (m)\n" + rows)
    model = make_problem(load_config(CONFIG, {"data.file": "wells.csv"}), comm).build(comm, "fine")
    xi = transmissivity, storativity = np.array([460, 1.8e-4])
    u, scale = (
        radii**2 * storativity * 1440 / (4 * transmissivity * minutes),
        788 / (4 * np.pi * transmissivity),
    )
    assert model.predict(xi) == pytest.approx(scale * exp1(u), abs=2e-3)
    in_logs = scale * np.array([np.sum(np.exp(-u) - exp1(u)), -np.sum(np.exp(-u))])
    assert xi * model.pullback(xi, np.ones(10)) == pytest.approx(in_logs, rel=5e-3)


@pytest.mark.skipif(
    not MEASURED.exists(), reason="the pumping test's data are not beside the checkout"
)
def test_the_posterior_is_that_of_quadrature_with_theis_s_solution():
    posterior = sample(CONFIG, data=MEASURED, method="pcnld", progress=False).posterior
    exact = {
        "transmissivity": (463.1, 11.4),
        "storativity": (1.781e-4, 1.65e-5),
        "noise_sd": (0.0514, 0.0045),
    }
    for name, (mean, sd) in exact.items():
        assert float(posterior[name].mean()) == pytest.approx(mean, abs=sd / 5)
        assert float(posterior[name].std()) == pytest.approx(sd, rel=0.1)
