"""Several fields in one result, of either kind, and their means in each mode."""

import meshio
import numpy as np
import pytest
from analysis.synthetic import autoregressive, linear_field, surveyed, write_run
from scipy.stats import skew

from parallel_repcnld.analysis.report import write_report
from parallel_repcnld.analysis.report.field import read_fields
from parallel_repcnld.analysis.report.figures import fields, style
from parallel_repcnld.analysis.report.page import SECTIONS
from parallel_repcnld.analysis.report.runs import load_runs
from parallel_repcnld.analysis.statistics import field_moments
from parallel_repcnld.inference.priors.cosine_series import field_at, matern_series
from parallel_repcnld.storage.result import Result

LABELS = (np.arange(60) % 3 == 0).astype(int).reshape(2, 30)
XI = autoregressive((2, 30, 52)) + 3 * LABELS[..., None]
SERIES = matern_series(((0.0, 1.0), (0.0, 1.0)), 50, 1.5, (0.3, 0.3), 1.0).constants()
SERIES = {key: values for key, (_, values) in SERIES.items()} | {"field_mean": [1e3]}


@pytest.fixture
def path(tmp_path):
    linear = linear_field()
    constants = {key: linear.pop(key) for key in ("mesh_points", "mesh_cells")}
    linear = {key: values for key, values in linear.items() if key.startswith("field")}
    for name, own, offset in (("porosity", SERIES, 0), ("log T", linear, 50)):
        constants |= {f"{name}__{key}": each for key, each in {**own, "offset": [offset]}.items()}
    return write_run(tmp_path / "run.h5", XI, constants=constants, **surveyed([0.7, 0.3], LABELS))


def test_each_field_has_the_moments_of_its_own_draws(path, monkeypatch):
    monkeypatch.setattr(field_moments, "BATCH_VALUES", 700)
    found = {field.title: field for field in read_fields(Result(path))}
    xi, points = XI.reshape(60, -1), found["log T"].mesh.centroids()
    expected = {
        "porosity": field_at(SERIES, xi[:, :50], points),
        "log T": 0.5 + xi[:, 50:] @ points.T,
    }
    for name, drawn in expected.items():
        for moment, function in (("mean", np.mean), ("sd", np.std), ("skewness", skew)):
            np.testing.assert_allclose(found[name].values[moment], function(drawn, axis=0))
        np.testing.assert_allclose(found[name].by_mode[2], drawn[LABELS.ravel() == 1].mean(axis=0))


@pytest.mark.slow
def test_the_report_shows_each_field_and_mode_under_its_name(path, tmp_path, monkeypatch):
    only_fields = {"Fields": SECTIONS["Fields"]}  # the other figures take seconds
    monkeypatch.setattr("parallel_repcnld.analysis.report.page.SECTIONS", only_fields)
    page = write_report([path], tmp_path).read_text(encoding="utf-8")
    assert "The mean of porosity in each mode" in page and "moments of log T" in page
    assert "log κ" not in page and "mean in" in page
    assert {"porosity_sd", "log T_mode_2"} <= set(meshio.read(tmp_path / "field-1.vtu").cell_data)


def test_a_field_on_a_line_is_a_curve(tmp_path):
    x = np.linspace(0, 1, 5)
    mesh = {"mesh_points": x[:, None], "mesh_cells": np.c_[:4, 1:5]}
    constants = {**mesh, "field_grid_x": x, "field_modes": x[:, None]}
    (run,) = load_runs([Result(write_run(tmp_path / "run.h5", XI[..., :1], constants=constants))])
    plot, ratio = fields.maps([run])
    assert ratio.figure.axes[0].lines[0].get_ydata() == pytest.approx(XI[..., 0].std())
    centres, mean = plot.figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(mean, centres * XI[..., 0].mean())
    assert style.to_png(plot.figure)
    run.fields[0].mesh.write_vtu(tmp_path / "line.vtu", run.fields[0].values)
    assert meshio.read(tmp_path / "line.vtu").cells[0].type == "line"
