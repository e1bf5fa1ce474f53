import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import repcnld, toy_config

from parallel_repcnld import SolveError
from parallel_repcnld.analysis.checkup.readings import far_data
from parallel_repcnld.cli.main import main
from parallel_repcnld.cli.picture_files import Files
from parallel_repcnld.inference.noise.likelihood import GaussianLikelihood

TIMES = np.linspace(0, 1, 20)


def curve(comm, fidelity, fault=""):
    """exp(a) + b t, and a coarse model that is off by 0.05."""
    offset = (fidelity == "coarse") * (50 if fault == "far coarse" else 0.05)
    times, random = TIMES * (fault != "idle"), np.random.default_rng(0)

    def predict(xi):
        if (fault == "fails" and xi[0] > 0.5) or (fault == "coarse fails" and offset):
            raise SolveError("no convergence")
        if fault == "constant":
            return 1 + times
        found = np.exp(xi[0]) + xi[1] * times + offset + (fault == "random") * random.normal()
        return found + (np.inf if fault == "ordered" and xi[0] > xi[1] else 0)

    def pullback(xi, weights):
        slope = 1.01 if fault == "gradient" else np.nan if fault == "adjoint" else 1
        return np.array([slope * np.exp(xi[0]) * weights.sum(), times @ weights])

    has_gradient = fault not in ("constant", "random")
    return SimpleNamespace(predict=predict, pullback=pullback if has_gradient else None)


def config(fault="", values=1 + TIMES, noise_sd=0.1, sd=1):
    Path("c.toml").write_text(
        f'[model]\nfactory = "{__file__}:curve"\nfault = "{fault}"\n[parameters]\n'
        f'a = {{ prior = "normal", mean = 0, sd = {sd} }}\n'
        'b = { prior = "normal", mean = 0, sd = 1 }\n'
        f"[data]\nvalues = {values.tolist()}\nnoise_sd = {noise_sd}\n"
    )
    return "c.toml"


def checked(capsys, *words):
    status = main(["check", *map(str, words), "--json"])
    found = json.loads(capsys.readouterr().out)
    assert status == bool(found["findings"])
    return found


@pytest.mark.parametrize("fault", ["", "ordered"])
def test_a_sound_problem_is_measured_and_drawn(capsys, fault):
    found = checked(capsys, config(fault))
    assert not found["findings"] and found["gradient"] == {"fine": True, "coarse": True}
    assert found["coarse_error"] == pytest.approx(0.5)
    assert found["seconds"].keys() == {"fine", "gradient", "coarse"}
    assert Path("run-check.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("changes", "finding"),
    [
        ({"values": -10 - TIMES}, "far outside the prior's readings, in 20 of 20"),
        ({"values": np.r_[1 + TIMES[1:], -999]}, "in 1 of 20. The worst is reading 20"),
        ({"sd": 20}, "many orders of magnitude"),
        ({"sd": 1000}, "overflow"),
        ({"noise_sd": 1e3}, "hardly depend"),
        ({"fault": "fails"}, "no convergence"),
        ({"fault": "constant"}, "do not depend on the parameters"),
        ({"fault": "idle"}, "do not depend on b,"),
        ({"fault": "random"}, "same parameters differ"),
        ({"fault": "gradient"}, "gradient of the fine model looks wrong"),
        ({"fault": "adjoint"}, "fine model gives no gradient"),
        ({"fault": "far coarse"}, "off by 500 noise sd"),
        ({"fault": "coarse fails"}, "coarse model fails at 8 of 8"),
    ],
)
def test_what_looks_wrong_is_said(capsys, monkeypatch, changes, finding):
    monkeypatch.setattr(Files, "draw", lambda *_: None)  # for speed
    assert finding in checked(capsys, config(**changes))["findings"][0]


def with_shortcuts(comm, fidelity, fault):
    """Its parameter b is in units that make its derivatives tiny."""
    matrix = np.c_[np.ones(20), 1e-9 * TIMES]
    wrong = {fault: matrix * [1, 1.01]}
    return SimpleNamespace(
        predict=matrix.dot,
        pullback=lambda xi, weights: weights @ matrix,
        pullback_many=lambda xi, weights: weights @ wrong.get("pullback_many", matrix),
        whole_jacobian=lambda xi: wrong.get("whole_jacobian", matrix),
    )


@pytest.mark.parametrize("fault", ["", "pullback_many", "whole_jacobian"])
def test_each_shortcut_is_tested_against_pullback(capsys, monkeypatch, fault):
    monkeypatch.setattr(Files, "draw", lambda *_: None)  # for speed
    path = Path(config(fault))
    text = path.read_text().replace(":curve", ":with_shortcuts")
    path.write_text(text.replace("sd = 1 }\n[data]", "sd = 1e9 }\n[data]"))
    found = checked(capsys, path)
    expected = {name: name != fault for name in ("pullback_many", "whole_jacobian")}
    assert found["shortcuts"] == {"fine": expected, "coarse": expected}
    assert [each.split("(")[0] for each in found["findings"]] == [fault] * 2 * bool(fault)


@pytest.mark.parametrize("draws", [8, 200])
@pytest.mark.parametrize("shape", [np.positive, np.exp, np.square, lambda z: np.exp(3 * z)])
def test_data_from_the_prior_itself_are_seldom_called_far(draws, shape):
    stream, alarms = np.random.default_rng(0), 0
    for _ in range(100):
        outputs = shape(stream.normal(size=(draws + 1, 3)) @ stream.normal(size=(3, 30)) / 3**0.5)
        solve = SimpleNamespace(state=SimpleNamespace(xi=None))
        trials = SimpleNamespace(reachable=outputs[1:], draws=[solve])
        alarms += any(far_data(trials, GaussianLikelihood(outputs[0], 0.01), []))
    assert alarms <= 3


def averages(comm, fidelity):
    model = SimpleNamespace(
        predict=lambda field: field.reshape(10, -1).mean(axis=1),
        pullback=lambda field, weights: weights.repeat(10) / 10,
    )
    return model if fidelity == "fine" else None


def field_config(keys):
    np.savez("a.npz", cells=np.linspace(0, 1, 100), x=np.linspace(0.05, 0.95, 10), h=np.zeros(10))
    Path("f.toml").write_text(
        f'[model]\nfactory = "{__file__}:averages"\n'
        f'[parameters]\nf = {{ prior = "matern", points = "a.npz:cells", {keys} }}\n'
        '[data]\nfile = "a.npz"\ncolumns = { x = "x", value = "h" }\nnoise_sd = 0.3\n'
    )
    return "f.toml"


@pytest.mark.parametrize(
    ("keys", "finding"),
    [
        ('length = { prior = "lognormal", median = 0.2, log_sd = 0.7 }', None),
        ("length = 0.2, thresholds = [0], regions = { clay = 0, sand = 1 }", None),
        ("length = 0.2, thresholds = [9], regions = { clay = 0, sand = 1 }", "region sand of f"),
        ("length = 0.004", "far below the spacing of the mesh"),
        ("length = 0.015", "far below the sensors' spacing, 0.1,"),
        ("length = 20", "far beyond the domain"),
    ],
)
def test_a_field_s_prior_is_set_beside_its_points_and_sensors(capsys, monkeypatch, keys, finding):
    if finding:
        monkeypatch.setattr(Files, "draw", lambda *_: None)  # for speed
    findings = checked(capsys, field_config(keys))["findings"]
    assert finding in findings[-1] if finding else not findings


def test_a_bad_place_for_the_picture_is_refused_at_once(capsys):
    assert main(["check", config(), "--output", "c.toml/a.png"]) == 2
    assert "its folder is a file" in capsys.readouterr().err


@pytest.mark.slow
def test_ranks_speak_once():
    problem = toy_config("wrong_gradient")
    done = repcnld("check", problem, "--output", "new/look.png", ranks=2, status=1)
    assert done.stdout.count("This looks wrong") == 1 and Path("new/look.png").exists()
