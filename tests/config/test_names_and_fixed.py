"""Names keep their case, and a parameter may be held at a number."""

import gzip
import json
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from support import TOYS, Z_LIMIT, linear_posterior, worst_moment_z, z_score
from toy_models import Affine

from parallel_repcnld import InputError, load, sample
from parallel_repcnld.analysis.report import write_report
from parallel_repcnld.analysis.report.field import read_fields
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.cli.arguments import parse
from parallel_repcnld.cli.optimize import optimize
from parallel_repcnld.cli.probes import check_gradient, evaluate
from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.render import render
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import blocks_of
from parallel_repcnld.storage.result import Result

NORMAL = {"prior": "normal", "mean": 0, "sd": 1}
ENTRY = '{ prior = "normal", mean = 0, sd = 1 }'
MATRIX, DATA = np.array([[1.0, 2, -1, 0.5], [0.5, -1, 3, 2]]), np.array([3.0, 1.0])
QUIET = {"method": "pcnld", "progress": False}


def written(*names):
    entries = "".join(f"{name} = {ENTRY}\n" for name in names)
    Path("site.toml").write_text(
        f'[model]\nfactory = "{TOYS}:line"\n[Parameters]\n{entries}'
        "[data]\nvalues = [1.0]\nnoise_sd = 0.5\n"
    )
    return "site.toml"


def means(names, overrides):
    entries = load_config(written(*names), overrides).parameters.entries
    return {name: entry.get("mean", entry.get("value")) for name, entry in entries.items()}


@pytest.mark.parametrize(
    "names, overrides, expected",
    [
        (["T", "t"], {"parameters.T.mean": 5}, {"T": 5, "t": 0}),
        (["T", "t"], {"parameters.t": 5}, {"T": 0, "t": 5}),
        (["Kh", "S"], {"parameters.kh.mean": 5}, {"Kh": 5, "S": 0}),
        (["Kh", "S"], {"parameters.kh": {**NORMAL, "mean": 5}}, {"Kh": 5, "S": 0}),
        (["t"], {"parameters.T": {**NORMAL, "mean": 5}}, {"t": 0, "T": 5}),
        (["T"], {"parameters.t": NORMAL, "parameters.T": 5}, {"T": 5, "t": 0}),
    ],
)
def test_an_override_changes_the_parameter_that_was_meant(names, overrides, expected):
    assert list(means(names, overrides).items()) == list(expected.items())


@pytest.mark.parametrize(
    "names, key, message",
    [
        (["Kh", "KH"], "kh.mean", "has Kh and KH, but no kh"),
        (["kh"], "Kh", "has kh, but no Kh"),
        (["depth"], "dept.mean", "Did you mean depth"),
    ],
)
def test_an_unclear_override_is_refused(names, key, message):
    with pytest.raises(InputError, match=message):
        means(names, {f"parameters.{key}": 5})


@pytest.mark.parametrize(
    "names, unknowns, starts",
    [(["K"], ["K"], {"K": 0}), (["K"], ["k"], {"k": 0}), (["T", "t"], "tT", {"t": 0, "T": 1})],
)
def test_a_model_s_unknown_is_found(names, unknowns, starts):
    problem = make_problem(load_config(written(*names)), MPI.COMM_SELF, lambda *_: None)
    model = SimpleNamespace(blocks=[(name, 1, "scalars") for name in unknowns])
    assert {
        each.name: each.start for each in problem.prior(1, blocks_of(model)).variables
    } == starts


def test_a_run_that_began_with_names_in_lower_case_keeps_them():
    """Release 4b2ceec made the file from this config, with 20 steps after 100 of warm-up."""
    stored = Path(__file__).with_name("lower-case.h5.gz")
    Path("run.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    before = load("run.h5").posterior["kh"]
    for steps in 30, 600:
        run = sample(written("Kh"), steps=steps, output="run.h5", resume=True, **QUIET)
    assert np.array_equal(run.posterior["kh"][:, :20], before)
    assert abs(z_score(run.posterior["kh"].values, 0.8)) < Z_LIMIT
    assert list(sample(written("Kh"), steps=1, warmup=0, **QUIET).posterior) == ["xi", "Kh"]


class Linear(Affine):
    def quantities(self, xi):
        return {"given": xi}


def linear(comm, fidelity):
    return Linear(MATRIX) if fidelity == "fine" else None


def test_a_fixed_vector_stays_at_its_place_and_out_of_the_verdict():
    def run(value, **options):
        settings = {"parameters.b": value, "sampler.start": [0.1, 9, 9, 0.2]}
        parameters = {"a": NORMAL, "b": {**NORMAL, "size": 2}, "c": NORMAL}
        given = {"data": DATA, "noise_sd": 1, "warmup": 200, "output": "run.h5", "resume": True}
        return sample(linear, parameters=parameters, settings=settings, **given, **options, **QUIET)

    run(0.7, steps=100)
    found = run([0.7, 0.7], steps=1500)
    xi, rest = found.posterior.xi.values, DATA - MATRIX[:, 1:3] @ [0.7, 0.7]
    free, prior = MATRIX[:, [0, 3]], (np.zeros(2), np.eye(2))
    assert worst_moment_z(xi, *linear_posterior(free, rest, 1, *prior)) < Z_LIMIT
    assert worst_moment_z(xi, *linear_posterior(free, DATA, 1, *prior)) > Z_LIMIT
    assert np.array_equal(found.posterior["given"], np.insert(xi, [1, 1], 0.7, axis=2))
    assert np.array_equal(found.posterior["c"], xi[..., 1])
    assert found.constant_data["fixed_b"].values.tolist() == [0.7, 0.7]
    assert summarize("run.h5").converged
    for value, message in [
        (0.8, "the value of b has changed"),
        ({**NORMAL, "size": 2}, "b is no longer fixed"),
        ([1, 2, 3], "3 entries in value for a size of 2"),
    ]:
        with pytest.raises(InputError, match=message):
            run(value, steps=1600)


def test_the_commands_with_a_fixed_parameter(capsys):
    Path("site.toml").write_text(
        f'[model]\nfactory = "{__file__}:linear"\n[parameters]\na = 2\nb = [1, 0]\nc = {ENTRY}\n'
        f"[data]\nvalues = {DATA.tolist()}\nnoise_sd = 1\n"
    )
    config = load_config("site.toml")
    assert load_config(tomllib.loads(render(config))).parameters == config.parameters

    def printed(command, *words):
        name = command.__name__.replace("_", "-")
        assert command(parse([name, "site.toml", "--json", *words])) == 0
        return json.loads(capsys.readouterr().out)

    for point in "2", "2,1,0,2":
        found = printed(evaluate, "--at", point)
        assert (found["prediction"], found["gradient"]) == ([5, 4], [7])
    with pytest.raises(InputError, match="changes what is fixed"):
        printed(evaluate, "--at", "3,1,0,2")
    assert printed(check_gradient)["fine"]["passed"]
    found = printed(optimize, "--set", "parameters.b=0")
    assert (found["names"], found["fixed"]) == (["c"], {"a": 2, "b": [0, 0]})
    assert found["modes"][0]["xi"] == pytest.approx([0.5 / 5.25], abs=1e-3)


def rod(comm, fidelity):
    from parallel_repcnld import pde  # isort: skip

    import firedrake as fd

    mesh = fd.UnitIntervalMesh(4, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v, scalars = fd.Function(space), fd.TestFunction(space), pde.Scalars(mesh, ["K", "Q"])
    field = pde.MaternField(mesh, 2, lengths=0.5, name="log_c")
    form = (scalars["K"] * u - scalars["Q"] * fd.exp(field.function)) * v * fd.dx
    model = pde.SteadyModel(form, u, [scalars, field], pde.Sensors([0.5]))
    return model if fidelity == "fine" else None


@pytest.mark.slow
def test_a_pde_s_unknowns_may_be_fixed():
    pytest.importorskip("firedrake")
    Path("rod.toml").write_text(
        f'[model]\nfactory = "{__file__}:rod"\n[parameters]\nQ = {ENTRY}\nK = 4\n'
        "[data]\nvalues = [1.0]\nnoise_sd = 0.5\n[sampler]\nsurvey = false\n"
    )
    options = {"steps": 20, "warmup": 20, "output": "run.h5", "overwrite": True, **QUIET}
    run = sample("rod.toml", **options)
    modes = run.constant_data["log_c__field_modes"].values
    (field,) = read_fields(Result("run.h5"))
    grid, mean = run.constant_data["log_c__field_grid_x"], run.posterior.log_c.values.mean((0, 1))
    expected = np.interp(field.mesh.centroids()[:, 0], grid, modes @ mean)
    assert field.values["mean"] == pytest.approx(expected)
    run = sample("rod.toml", parameters={"log_c": 0}, **options)
    assert run.fit["prediction"].values == pytest.approx(run.posterior.xi.values / 4)
    assert write_report([Path("run.h5")], Path("report")).exists()
