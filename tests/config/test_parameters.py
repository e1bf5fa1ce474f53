"""[parameters] and the noise keys: what they mean, what is refused, and what the commands print."""

import json
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from support import TOYS

from parallel_repcnld import InputError
from parallel_repcnld.cli.arguments import parse
from parallel_repcnld.cli.optimize import optimize
from parallel_repcnld.cli.probes import check_gradient, evaluate
from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.render import render
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import blocks_of

UNIFORM = '{ prior = "uniform", lower = 1, upper = 3 }'
LEARNT = '{ prior = "loguniform", lower = 0.01, upper = 1 }'
ONE = f"[parameters]\nk = {UNIFORM}\n"
FILE = '[data]\nfile = "readings.csv"\n'


def written(text, model='factory = "a:b"'):
    Path("readings.csv").write_text("x,group,value\n1,near,2.1\n2,far,\n3,far,1.9\n4,near,2.3\n")
    Path("config.toml").write_text(f"[model]\n{model}\n{text}", encoding="utf-8")
    return "config.toml"


def built(text, blocks=None, overrides=None, **attributes):
    problem = make_problem(load_config(written(text), overrides), MPI.COMM_SELF, lambda *_: None)
    prior = problem.prior(None, blocks_of(SimpleNamespace(blocks=blocks, **attributes)))
    return problem, prior, prior.colour(problem.start_position(prior))


def entry(keys):
    return f"[parameters]\nk = {{ {keys} }}"


REFUSED = {
    entry('prior = "uniform", lower = 2, upper = 1'): "parameters.k has lower = 2 and upper = 1",
    entry('prior = "uniform", lower = [0, 2], upper = 1'): "lower = 2 and upper = 1",
    entry('prior = "uniform", lower = 0'): "needs upper",
    entry('prior = "uniform", lower = 0, upper = inf'): "upper = inf. Give a finite",
    entry('prior = "loguniform", lower = 0, upper = 1'): "lower = 0. Make it positive",
    entry('prior = "normal", mean = 0, sd = -1'): "sd = -1. Make it positive",
    entry('prior = "normal", mean = "0", sd = 1'): "mean = '0'. Give a finite",
    entry('prior = "normal", mean = [0, 1], sd = 1, size = 3'): "2 entries in mean for a size of 3",
    entry('prior = "normal", mean = 0, sd = 1, size = 0'): "size = 0",
    entry('prior = "lognormal", mean = 1, log_sd = 1'): "unknown key mean. A lognormal prior takes",
    entry('prior = "gama", shape = 1'): "Did you mean gamma",
    entry('prior = "gamma", shape = 1, rate = 1, scale = 1'): "either scale or rate",
    '[parameters]\nk = "3"': "parameters.k names no prior",
    "[parameters]\nk = 3": "Every parameter is fixed",
    ONE + "c = [1, nan]": "parameters.c has value = .* Give a finite",
    **{
        f"[parameters]\n{name} = {UNIFORM}": "clashes"
        for name in ("xi", "noise_sd", "chain", "draw")
    },
    **{f'[parameters]\n"{name}" = {UNIFORM}': "not allowed" for name in ("<b>k", "a/b", "$k$", "")},
    f'[parameters]\n"µ" = {UNIFORM}\n"μ" = {UNIFORM}': "the same name",
    ONE + "[prior]\nmean = 0.0": r"both \[prior\] and \[parameters\]",
    ONE + "[sampler]\nstart = [3.5]": "sampler.start puts k at 3.5.* above 1 and below 3",
    ONE + "[sampler]\nstart = 1.0": "sampler.start puts k at 1",
    ONE + FILE + 'noise_sd = { prior = "normal", mean = 1, sd = 1 }': "negative noise level",
    ONE + FILE + "noise_sd = { lower = 1, upper = 2 }": "data.noise_sd names no prior",
    ONE + FILE + "noise_sd = { near = 1, fra = 2 }": "group fra, which has no readings",
    ONE
    + FILE
    + f"noise_sd = {{ near = {LEARNT} }}": r"no entry for the group far \(readings.csv line 4",
    ONE + FILE + f"noise_sd = {LEARNT}\nconstants = {{ sd = 1 }}": "has its own sd. Add relative",
    ONE + FILE + "noise_sd = 1\nnoise_degrees = 3": "needs data.noise",
    ONE + FILE + "noise_covariance = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]": "not positive definite",
    ONE + FILE + "noise_covariance = [[2, 2, 0], [2, 2, 0], [0, 0, 1]]": "not positive definite",
    ONE + FILE + "noise_covariance = [[1, 0], [0, 1]]": "3 observations in 4 rows",
    ONE + FILE + "noise_covariance = [[1, 0], [0]]": "not square",
    ONE + FILE + "noise_covariance = [[1]]\nnoise_sd = 1": "both give the noise's size",
    ONE + FILE + 'noise_sd = { prior = "fixed", value = 1 }': "Write its number",
    ONE + "[data]\nvalues = [1, 2]\nimaginary = [1]": "an entry for each of data.values",
    ONE + '[data]\nnoise = "student-t"': "has noise but no observations",
}


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_bad_input_is_named(text):
    with pytest.raises(InputError, match=REFUSED[text]):
        built(text)


def test_values_follow_the_table_s_order_and_the_printed_config_reads_back():
    text = (
        f'[parameters]\n"κ max" = {UNIFORM}\n'
        'copy = { prior = "Log-Normal", median = [2, 5], log_sd = 1, units = "<m²>" }\n'
        f'{FILE}noise = "student-t"\nnoise_sd = {{ near = 0.5, far = {LEARNT} }}\n'
    )
    problem, prior, start = built(text, overrides={"parameters.κ max.upper": 7})
    assert start == pytest.approx([4, 2, 5, 0.1])
    assert (prior.model_size, prior.size) == (3, 4)
    assert [each[:7] for each in prior.variables] == [
        ("κ max", "parameter", None, 0, 1, True, None),
        ("copy", "parameter", "<m²>", 1, 2, False, None),
        ("noise_sd", "noise", None, 3, 1, False, ["far"]),
    ]
    printed = load_config(tomllib.loads(render(problem.config)))
    assert (printed.parameters, printed.data) == (problem.config.parameters, problem.config.data)
    assert list(printed.parameters.entries) == ["κ max", "copy"]


def test_a_preset_s_defaults_give_way():
    settings = {
        "parameters.centre": tomllib.loads(ONE)["parameters"]["k"],
        "data.noise_covariance": [[1.0]],
    }
    config = load_config("initial-center", settings)
    assert config.data.noise_sd is None
    printed = load_config(tomllib.loads(render(config)))
    assert (printed.parameters, printed.data) == (config.parameters, config.data)


@pytest.mark.parametrize("has_all_rows", [False, True])
def test_a_covariance_file_may_count_the_rows_left_out(has_all_rows):
    covariance, kept = np.diag([1.0, 4, 9, 16]) + 0.5, np.ix_([0, 2, 3], [0, 2, 3])
    np.save("noise.npy", covariance if has_all_rows else covariance[kept])
    likelihood = built(ONE + FILE + 'noise_covariance = "noise.npy"')[0].likelihood
    error = np.array([1.0, -2.0, 0.5])
    exact = 0.5 * error @ np.linalg.solve(covariance[kept], error)
    assert likelihood.misfit(likelihood.values + error) == pytest.approx(exact)


BLOCKS = [("k", 1, "scalars"), ("log_c", 2, "field"), ("heads", 2, "scalars")]
HEADS = 'heads = { prior = "normal", mean = 7, sd = 1 }\n'


def test_a_model_s_unknowns_are_matched_by_name():
    _, prior, start = built(f"[parameters]\n{HEADS}k = {UNIFORM}", BLOCKS, units={"k": "m/s"})
    assert start == pytest.approx([2, 0, 0, 7, 7])
    assert [each[:5] for each in prior.variables] == [
        ("k", "parameter", "m/s", 0, 1),
        ("log_c", "field", None, 1, 2),
        ("heads", "parameter", None, 3, 2),
    ]
    assert built(ONE, [(None, 2, "field"), (None, 1, "scalars")])[2] == pytest.approx([0, 0, 2])
    assert built("[prior]\nmean = 3.0", BLOCKS)[1].variables[2].prior["mean"] == 3


@pytest.mark.parametrize(
    "text, blocks, message",
    [
        ("", BLOCKS, "unknown k has no prior"),
        (ONE, BLOCKS, "unknown heads has no prior"),
        (
            ONE + HEADS.replace("heads", "head"),
            BLOCKS,
            "no unknown of that name. Did you mean heads",
        ),
        (ONE + HEADS.replace("sd = 1", "sd = 1, size = 3"), BLOCKS, "the model's heads has 2"),
        (ONE, [(None, 2, "scalars")], "2 parameters without names, and .* has 1"),
        (ONE + HEADS, [(None, 1, "scalars")], "Remove heads"),
    ],
)
def test_a_mismatch_with_the_model_is_named(text, blocks, message):
    with pytest.raises(InputError, match=message):
        built(text, blocks)


def test_the_commands_speak_in_physical_values(capsys):
    text = f"{ONE}[data]\nvalues = [2.5]\nnoise_sd = {LEARNT}\n"
    config = written(text, f'factory = "{TOYS}:line"')

    def printed(command, *arguments):
        assert command(parse([command.__name__.replace("_", "-"), config, *arguments])) == 0
        return capsys.readouterr().out

    at_bound = json.loads(printed(evaluate, "--at", "3", "--json"))
    assert (at_bound["prediction"], at_bound["gradient"]) == ([3], pytest.approx([0.5 / 0.1**2]))
    with_level = json.loads(printed(evaluate, "--at", "2,0.25", "--json"))
    assert with_level["potential"] == pytest.approx(2 + np.log(0.25))
    assert with_level["gradient"] == pytest.approx([-8, (1 - 4) / 0.25])
    with pytest.raises(InputError, match="--at puts k at 4"):
        printed(evaluate, "--at", "4")
    assert "FAILED" not in printed(check_gradient, "--at", "1.2")
    fixed = "--set", "data.noise_sd=0.01"
    found = json.loads(printed(optimize, "--json", *fixed))
    assert found["names"] == ["k"]
    assert found["modes"][0]["xi"] + found["modes"][0]["sd"] == pytest.approx([2.5, 0.01], rel=1e-3)
    assert "noise_sd = " in printed(optimize)
