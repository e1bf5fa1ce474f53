"""The maps for a paper, for a field that is 0.5 + x ξ₀ + y ξ₁ with a standard normal prior."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from analysis.synthetic import linear_field, write_run
from scipy.stats import norm

from parallel_repcnld import InputError
from parallel_repcnld.analysis.report import write_report
from parallel_repcnld.analysis.report.scale import Scale


def test_a_cropped_file_for_paraview_in_the_user_s_scale():
    xi = np.random.default_rng(0).normal(size=(1, 1000, 2)) * [0.1, 1]
    path = write_run(Path("run.h5"), xi, constants=linear_field())
    write_report([path], Path("report"), [0, 0.5, 0, 1], above=-0.3, scale="log10(1 / exp(x))")
    mesh = meshio.read("report/field-1.vtu")
    x, y, _ = mesh.points[mesh.cells[0].data].mean(axis=1).T
    found = {name.removeprefix("log_kappa_"): each for name, (each,) in mesh.cell_data.items()}
    assert len(x) == 16 and x.max() < 0.5
    mean, sd = -0.5 / np.log(10), np.hypot(0.1 * x, y) / np.log(10)
    assert (abs(found["mean"] - mean) < 4 * sd / 1000**0.5).all()
    assert found["sd_ratio"] == pytest.approx(np.hypot(0.1 * x, y) / np.hypot(x, y), rel=0.09)
    assert found["above_probability"] == pytest.approx(norm.sf(-0.3, mean, sd), abs=0.063)


@pytest.mark.parametrize("formula", ["open('f', 'w')", "x.real", "y", "3", "exp(x", "[x]"])
def test_a_scale_is_a_formula_in_x_and_nothing_else(formula):
    with pytest.raises(InputError, match="no formula in x"):
        Scale.of(formula)
