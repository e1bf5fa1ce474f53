import json
import os
import signal
from pathlib import Path

import meshio
import numpy as np
import pytest
from toy_models import Affine

from parallel_repcnld.cli import optimize
from parallel_repcnld.cli.main import main

POINTS = np.indices((5, 4)).reshape(2, -1).T / 4
DATA = np.sin(3 * POINTS[:, 0]) + POINTS[:, 1]


class Interrupting(Affine):
    solves = 0

    def predict(self, xi):
        self.solves += 1
        if self.solves == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        return super().predict(xi)


def direct(comm, fidelity, interrupts=False):
    return (Interrupting if interrupts else Affine)(np.eye(20)) if fidelity == "fine" else None


@pytest.fixture
def fit(capsys):
    Path("c.toml").write_text(
        f'[model]\nfactory = "{__file__}:direct"\n'
        f"[data]\nvalues = {DATA.tolist()}\nnoise_sd = 0.01\n"
        f'[parameters]\nf = {{ prior = "matern", points = {POINTS.tolist()}, length = 0.5 }}\n'
    )

    def run(*words, status=0):
        assert main(["optimize", "c.toml", "--json", *words]) == status
        return json.loads(capsys.readouterr().out)

    return run


def test_the_fit_is_left_as_a_picture_and_for_paraview(fit):
    found = fit()
    assert found == json.loads(Path("run-fit.json").read_text())
    assert found["modes"][0]["fields"]["f"] == pytest.approx(DATA, abs=0.01)
    assert Path("run-fit.png").read_bytes().startswith(b"\x89PNG")
    assert meshio.read("run-fit.vtu").cell_data["f_mode_1"][0] == pytest.approx(DATA, abs=0.01)


def test_a_signal_leaves_the_best_fit_so_far(fit):
    found = fit("--set", "model.interrupts=true", "--output", "out/best.png", status=75)
    assert not found["modes"] and found == json.loads(Path("out/best.json").read_text())
    field = meshio.read("out/best.vtu").cell_data["f_best_fit_so_far"][0]
    energy = np.sum((field - DATA) ** 2) / 2e-4 + np.sum(np.square(found["best_so_far"]["xi"])) / 2
    assert found["best_so_far"]["energy"] == pytest.approx(energy)
    assert found["rms_residual"] == pytest.approx(np.sqrt(np.mean((field - DATA) ** 2)) / 0.01)
    assert energy < np.sum(DATA**2) / 2e-4  # that of the start


def test_costly_descents_on_regions_are_few_unless_time_is_given(fit, monkeypatch):
    for name in "LOOKING_SECONDS", "SEARCHING_SECONDS", "COSTLY_SECONDS":
        monkeypatch.setattr(optimize, name, 0)
    monkeypatch.setattr(optimize, "_draw", lambda *_: None)  # for speed
    smooth, edges = fit(), "thresholds = [0.0], regions = { low = 0, high = 1 }, length ="
    Path("c.toml").write_text(Path("c.toml").read_text().replace("length =", edges))
    brief, longer = fit(), fit("--wall-time", "900", "--set", "data.noise_sd=3")
    assert (smooth["descents"], smooth["cut_short"]) == (24, False)
    assert (brief["descents"], brief["cut_short"]) == (1, True)
    assert longer["descents"] >= 24 and not longer["cut_short"]
