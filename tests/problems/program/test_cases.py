"""Control files and their priors, and what is said of a faulty case."""

import math
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from pest_cases import write_case
from scipy import stats

from parallel_repcnld import InputError, sample
from parallel_repcnld.config.load import load_config
from parallel_repcnld.inference.taylor import taylor_test
from parallel_repcnld.problems.catalogue import make_problem

MIXED = """A log factor 1.0D1 0.1 1000 g 2.0 1.0 1  # a comment
b none relative 1.0 0 8 g 1.0 0.0 1
c tied factor 30 1 100 g -1.0 0.0 1
d fixed factor 7 1 100 h 1.0 0.5 1
e log factor 1 0.01 100 h 1.0 0.0 1
f log factor 10 0.1 1000 h 1.0 0.0 1
c a"""


def posed(path, **settings):
    problem = make_problem(load_config(path, settings), MPI.COMM_SELF)
    return problem, problem.prior(None, None)


def given_to_program(problem, prior, xi):
    model = problem.build(MPI.COMM_SELF, "fine")
    problem.checked(model, "fine", prior.model_size, prior.fixed).forward(np.array(xi, float))
    lines = (model._workplace.folder / "in.txt").read_text().lower().splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}


def names(prior):
    return [each.entry_name(n) for each in prior.variables for n in range(each.size)]


def test_transforms_bounds_ties_scales_and_offsets():
    problem, prior = posed(write_case(parameters=MIXED, options=""))
    assert names(prior) == list("abef")
    xi = prior.colour(np.full(4, 0.7))
    share = stats.norm.cdf(0.7)
    assert math.log10(xi[0]) == pytest.approx(stats.truncnorm(-2, 2, 1, 1).ppf(share))
    assert xi[1] == pytest.approx(stats.truncnorm(-0.5, 3.5, 1, 2).ppf(share))
    found = given_to_program(problem, prior, [5, 2, 3, 4])
    assert found == {"a": 11, "b": 2, "c": -15, "d": 7.5, "e": 3, "f": 4}
    assert problem.likelihood.noise_sd.tolist() == [0.5] * 3


@pytest.mark.parametrize("form", ["to_ascii", "to_binary", "to_coo", "listing"])
def test_a_parcov_may_cover_some_parameters(form):
    pyemu = pytest.importorskip("pyemu")
    covariance = np.array([[0.01, 0.012, 0], [0.012, 0.04, 0], [0, 0, 1]])
    name = "Prior.UNC" if form == "listing" else "Prior.cov"
    path = write_case(parameters=MIXED, options=f"++parcov({name})")
    matrix = pyemu.Cov(covariance / (1 + (form == "listing")), ["f", "a", "d"])
    getattr(matrix, form.replace("listing", "to_ascii"))("case/Prior.cov")
    Path("case/Prior.UNC").write_text(
        "START COVARIANCE_MATRIX\nfile Prior.cov\nvariance_multiplier 2\nEND COVARIANCE_MATRIX\n"
        "START STANDARD_DEVIATION\nstd_multiplier 2\nb 1\nEND STANDARD_DEVIATION\n"
    )
    _, prior = posed(path)
    root = np.log10([prior.colour(each) / prior.colour(0 * each) for each in np.eye(4)])
    assert (root.T @ root)[np.ix_([3, 0], [3, 0])] == pytest.approx(covariance[:2, :2], rel=1e-4)
    assert root[2, 2] == pytest.approx(stats.truncnorm(-2, 2).ppf(stats.norm.cdf(1)))
    position, weights = np.array([[0.3, -1, 0.5, 1.2], [1, 2, 3, 4]])
    assert prior.whiten(prior.colour(position)) == pytest.approx(position)
    gradient = prior.whiten_gradient(weights, position)
    assert taylor_test(lambda z: weights @ prior.colour(z), gradient, position, weights / 9).passed
    assert prior.colour_gradient(gradient, position) == pytest.approx(weights)


def test_a_toml_file_changes_priors_and_noise():
    write_case(parameters=MIXED, options="")
    Path("mine.toml").write_text(
        '[model]\npest = "case/case.pst"\n[data]\nnoise_sd = { heads = 0.1 }\n[parameters]\n'
        'A = 4.0\nb = { prior = "uniform", lower = 20, upper = 30 }\n'
        'h = { prior = "matern", points = [[0], [1]], length = 5 }\n'
    )
    problem, prior = posed("mine.toml")
    law = prior.fields[0].law.record()
    assert (law["mean"], law["sd"]) == (0.5, 1)
    found = given_to_program(problem, prior, prior.colour(np.zeros(prior.size)))
    assert found == pytest.approx({"a": 9, "b": 25, "c": -12, "d": 7.5, "e": 1, "f": 10})
    assert problem.likelihood.noise_sd.tolist() == [0.1] * 3


def test_version_2_as_a_spreadsheet_saves_it(capsys):
    write_case()
    Path("case/Par.csv").write_bytes(
        b"\xef\xbb\xbfPARNME,partrans,parval1,parlbnd,parubnd,pargp,partied,standard_deviation\r\n"
        b'"a",none,1,-99,99,g,,0.5\r\nb,tied,2,-9,9,g,a,\r\n,,,,,,,\r\n'
    )
    Path("case/obs.txt").write_text("name value weight group\nsum 1 4 less_than\ngap 2 1 x\n")
    Path("case/two.pst").write_text(
        "pcf version=2\n* control data keyword\nnoptmax 3\nforecasts later, sum\n"
        "* parameter data external\n.\\par.csv\n* observation data external\nobs.txt sep=w\n"
        "* model command line\nmodel.sh\n* model input\nin.tpl in.txt\n* model output\n"
        "out.ins out.txt\n* prior information\np1 1.0 * a = 0\n& 1.0 regul\n"
    )
    problem, prior = posed("case/two.pst")
    assert "not used from two.pst: * prior information, noptmax" in capsys.readouterr().err
    assert prior.colour(np.ones(1)) == pytest.approx(1.5)
    model = problem.build(MPI.COMM_SELF, "fine")
    assert model.predict(np.array([0.1])) == pytest.approx([1, -0.1])  # the inequality holds
    assert model.predict(np.array([2.0])) == pytest.approx([6, -2])
    assert model.program.forecasts == ["later", "sum"]


def test_templates_need_no_control_file():
    write_case()
    Path("heads.csv").write_text("name,value,sd\nGAP,0.4,0.5\nown:a,1.0,0.5\n")
    Path("mine.toml").write_text(
        '[model]\ncommand = "sh model.sh"\nfolder = "case"\ntemplates = { "in.txt" = "in.tpl" }\n'
        'instructions = { "out.txt" = "out.ins" }\n[data]\nfile = "heads.csv"\n'
        '[parameters]\nB = 1.0\na = { prior = "normal", mean = 0, sd = 1 }\n'
    )
    run = sample("mine.toml", steps=20, warmup=10, progress=False)
    a = run.posterior["a"].values
    assert run.fit["prediction"].values == pytest.approx(np.stack([a - 1, a], axis=-1))
    assert run.posterior["later"].values == pytest.approx(2 * a + 3)


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("in.tpl", "~b ", "~bb", r"in.tpl line 3: bb is not a parameter.*Did you mean b\?"),
        ("in.tpl", "~b ", " b ", "in.tpl line 3: each two ~"),
        ("out.ins", "@gap", "@gaps", "out.ins line 2: no 'gaps =' follows.*line 2 of out.txt"),
        ("out.ins", "!gap!", "!sum!", "out.ins line 2: sum is also read"),
        ("out.ins", "!gap!", "!gup!", "case.pst line 20: no instruction reads gap"),
        ("case.pst", "./model.sh", "no-such-program -x", "case.pst line 24: cannot run.*Install"),
        ("case.pst", "in.tpl", "on.tpl", "case.pst line 26: the template on.tpl is not in"),
        ("case.pst", "in.txt", "../in.txt", "case.pst line 26: ../in.txt is outside"),
        ("case.pst", "out.txt", "other.txt", "wrote no other.txt"),
        ("case.pst", "* parameter data\n", "* parameter data external\np.csv\n", "14: the table"),
        ("case.pst", "b none", "b log", "case.pst line 15: b is log-transformed"),
        ("case.pst", "0.4 2.0", "0.4 x", "case.pst line 20: the weight is 'x'"),
        ("case.pst", "(later)", "(latter)", "Did you mean later"),
        ("model.sh", "exec", "echo no licence; exit 3;", "status 3; its output ends: no licence"),
    ],
)
def test_a_fault_gets_its_file_and_line(name, old, new, said):
    path = write_case()
    (file := path.with_name(name)).write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        sample(path, progress=False)
