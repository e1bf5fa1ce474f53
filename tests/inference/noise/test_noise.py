"""Each noise model's density against SciPy's, and its derivatives against differences."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats
from toy_models import Affine

from parallel_repcnld.config.load import load_config
from parallel_repcnld.inference.hierarchy import marginal
from parallel_repcnld.inference.hierarchy.conditional import Hierarchy
from parallel_repcnld.inference.hierarchy.linear_model import LinearModel
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.sampling.survey.landscape import Landscape

RANDOM = np.random.default_rng(0)
MATRIX, VALUES = RANDOM.normal(size=(5, 2)), RANDOM.normal(size=5)
GROUPS = np.array(["b", "a", "b", "c", "a"])
SD = np.array([0.5, 1.0, 2.0, 0.7, 1.5])
COVARIANCE = np.outer(SD, SD) * 0.6 ** abs(np.subtract.outer(np.arange(5), np.arange(5)))
LEARNT = {"prior": "loguniform", "lower": 0.1, "upper": 10}
EACH = {**LEARNT, "per_group": True}
MIXED = {"a": {"prior": "gamma", "shape": 2, "rate": 1}, "b": 0.3, "c": LEARNT}
T = {"noise": "student-t", "noise_degrees": 3}
CORRELATED = {"noise_covariance": COVARIANCE.tolist()}
# The keys of [data], and each reading's sd given the learnt levels.
CASES = {
    "plain": ({"noise_sd": SD.tolist()}, lambda _: SD),
    "learnt": ({"noise_sd": LEARNT}, lambda levels: levels[[0] * 5]),
    "groups": ({"noise_sd": EACH}, lambda levels: levels[[0, 1, 0, 2, 1]]),
    "mixed": ({"noise_sd": MIXED}, lambda levels: np.array([*levels, 0.3])[[2, 0, 2, 1, 0]]),
    "relative": (
        {"noise_sd": {**LEARNT, "relative": True}, "constants": {"sd": 3}},
        lambda levels: 3 * levels[[0] * 5],
    ),
    "correlated": (CORRELATED, lambda _: SD),
    "correlated groups": (
        {**CORRELATED, "noise_sd": EACH},
        lambda levels: SD * levels[[0, 1, 0, 2, 1]],
    ),
    "student": ({**T, "noise_sd": SD.tolist()}, lambda _: SD),
    "correlated student": ({**T, **CORRELATED}, lambda _: SD),
    "correlated student groups": (
        {**T, **CORRELATED, "noise_sd": EACH},
        lambda levels: SD * levels[[0, 1, 0, 2, 1]],
    ),
    "student groups": ({**T, "noise_sd": EACH}, lambda levels: levels[[0, 1, 0, 2, 1]]),
}
cases = pytest.mark.parametrize("case", CASES)
NAMED = {
    "parameters": {
        "a": {"prior": "beta", "alpha": 2, "beta": 3},
        "b": {"prior": "normal", "mean": 1, "sd": 2},
    }
}
UNNAMED = {"prior": {"covariance": [[2.0, 0.5], [0.5, 1.0]], "laplace": 0.7}}


def potential_of(case, prior=NAMED):
    with open("readings.csv", "w") as file:
        file.write("group,value\n" + "".join(map("{},{}\n".format, GROUPS, VALUES)))
    data = {"file": "readings.csv", **CASES[case][0]}
    config = load_config({"model": {"factory": "a:b"}, "data": data, **prior})
    problem = make_problem(config, MPI.COMM_SELF, lambda *_: None)
    model = problem.checked(Affine(MATRIX), "fine", 2)
    return Potential(model, problem.likelihood, problem.prior(2, None), Ledger())


def exact_noise(case, xi, kept=slice(None)):
    sd = CASES[case][1](xi[2:])
    if case.startswith("student"):
        return stats.t(3, scale=sd[kept])
    correlation = COVARIANCE / np.outer(SD, SD) if "correlated" in case else np.eye(5)
    matrix = (correlation * np.outer(sd, sd))[kept][:, kept]
    if "student" in case:
        return stats.multivariate_t(shape=matrix, df=3)
    return stats.multivariate_normal(cov=matrix)


def exact_log_density(case, xi, kept=slice(None)):
    return exact_noise(case, xi, kept).logpdf((VALUES - MATRIX @ xi[:2])[kept]).sum()


def solved(potential, position):
    return potential.with_gradient(potential.state_at(position))


def some_states(potential):
    positions = np.random.default_rng(1).normal(size=(3, potential.prior.size))
    return [solved(potential, each) for each in positions]


@cases
def test_the_misfit_is_the_negative_log_density_but_for_a_constant(case):
    states = some_states(potential_of(case))
    sums = [each.known["fine"].potential + exact_log_density(case, each.xi) for each in states]
    assert np.ptp(sums) < 1e-9


@cases
def test_pointwise_densities_are_those_of_each_reading_given_the_others(case):
    potential = potential_of(case)
    xis = np.array([each.xi for each in some_states(potential)])
    outputs, likelihood = xis[:, :2] @ MATRIX.T, potential.likelihood
    exact = [
        [
            exact_log_density(case, xi) - exact_log_density(case, xi, ~one)
            for one in np.eye(5, dtype=bool)
        ]
        for xi in xis
    ]
    assert likelihood.log_densities(outputs, xis) == pytest.approx(np.array(exact))
    assert likelihood.log_densities(outputs[0], xis[0]) == pytest.approx(exact[0])
    sds = np.array([CASES[case][1](xi[2:]) for xi in xis])
    assert likelihood.standard_deviations(xis) == pytest.approx(sds)


@cases
def test_replicates_have_the_noise_s_law(case):
    potential, count = potential_of(case), 5000
    xi, output = some_states(potential)[0].xi, np.tile(VALUES, (count, 1))
    stream = np.random.default_rng(2)
    noise = potential.likelihood.replicate(output, np.tile(xi, (count, 1)), stream) - VALUES
    exact = exact_noise(case, xi)
    if case.startswith("student"):
        shares = exact.cdf(noise)
    elif "student" in case:
        shares = stats.f(5, 3).cdf(np.sum(noise.T * np.linalg.solve(exact.shape, noise.T), 0) / 5)
    else:
        shares = stats.norm.cdf(np.linalg.solve(np.linalg.cholesky(exact.cov), noise.T))
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 1e-3


@cases
@pytest.mark.parametrize("prior", [NAMED, UNNAMED], ids=["named", "unnamed"])
def test_gradient_and_jacobian_are_exact_in_all_of_z_with_a_corrected_model(case, prior):
    potential, random = potential_of(case, prior), np.random.default_rng(3)
    size = potential.prior.size
    shapes = 5, (5, 2), (2, size + 5)
    potential.error_model = ErrorModel(*(0.3 * random.normal(size=each) for each in shapes))
    state = solved(potential, random.normal(size=size))

    def differences(function):
        pairs = (
            [solved(potential, state.position + side * step) for side in (1, -1)]
            for step in 1e-6 * np.eye(size)
        )
        return np.array([function(above) - function(below) for above, below in pairs]).T / 2e-6

    gradient = state.known["fine"].gradient
    assert gradient == pytest.approx(differences(lambda at: at.known["fine"].potential), rel=1e-6)
    residuals, left, gains, directions = potential.linearise(state)
    jacobian = left * gains @ directions
    assert jacobian == pytest.approx(differences(potential.residuals), rel=1e-6, abs=1e-6)
    assert gradient == pytest.approx(residuals @ jacobian + potential.remainder_gradient(state))


def test_student_s_residual_has_a_slope_at_a_perfect_fit():
    likelihood = potential_of("student").likelihood
    assert likelihood.residual_weights(VALUES, np.ones(5)) == pytest.approx((4 / 3) ** 0.5 / SD)
    shared = potential_of("correlated student").likelihood
    jacobian = shared.residual_weights(VALUES, np.eye(6))
    assert jacobian.T @ jacobian == pytest.approx(8 / 3 * np.linalg.inv(COVARIANCE))


@pytest.mark.parametrize("start", [-2.0, 0.0, 2.0])
def test_the_level_of_many_readings_with_a_shared_factor_is_found_from_afar(start):
    """The level's density is wide, as the factor can stand in for it. Its peak is at the rms."""
    values = 0.5 * np.random.default_rng(4).normal(size=200)
    data = {**T, "values": values.tolist(), "noise_covariance": np.eye(200).tolist()}
    data["noise_sd"] = {"prior": "lognormal", "median": values.std(), "log_sd": 2}
    config = load_config({"model": {"factory": "a:b"}, "data": data})
    problem = make_problem(config, MPI.COMM_SELF, lambda *_: None)
    model = problem.checked(Affine(np.ones((200, 1))), "fine", 1)
    potential = Potential(model, problem.likelihood, problem.prior(1, None), Ledger())
    state = solved(potential, np.array([values.mean(), start]))
    linear = LinearModel.of(Landscape(potential, None).linearise(state), state, potential)
    hierarchy = Hierarchy(linear, potential)
    peak = marginal.peak(hierarchy, state.position[1:]).theta
    assert peak == pytest.approx([0], abs=0.01)
    assert marginal.spread(hierarchy, peak).sd ** -2 == pytest.approx([1 + 2**2 * 2 * 3], rel=0.05)


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
def test_the_multivariate_t_s_residuals_make_up_its_misfit(size):
    likelihood, output = potential_of("correlated student").likelihood, VALUES + size * SD
    squares = np.sum(likelihood.residuals(output) ** 2)
    assert squares == pytest.approx(2 * likelihood.misfit(output), rel=1e-10, abs=0)
