import numpy as np
import pytest
import scipy.special
import scipy.stats

from parallel_repcnld.config.load import load_config
from parallel_repcnld.inference.taylor import taylor_test
from parallel_repcnld.problems.catalogue import make_problem


@pytest.mark.parametrize("point", [[0.5, -1.0, 2.0], [300.0, 0.0, -200.0]], ids=["near", "far"])
def test_energy_is_minus_the_log_density_of_any_mixture(point):
    means = [[0.0, 1.0, 2.0], [1.0, -1.0, 0.5]]
    covariances = [
        [[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 0.7]],
        np.diag([1.0, 3.0, 0.5]).tolist(),
    ]
    settings = {"model.weights": [1, 3], "model.means": means, "model.covariances": covariances}
    config = load_config("mixture-2d", {**settings, "prior.mean": 1.0})
    model, xi = make_problem(config, None).build(None, "fine"), np.array(point)
    logs = [
        scipy.stats.multivariate_normal(*each).logpdf(xi)
        for each in zip(means, covariances, strict=True)
    ]
    energy = model.potential(xi) + np.sum((xi - 1) ** 2) / 20
    assert energy == pytest.approx(-scipy.special.logsumexp(logs, b=[0.25, 0.75]))
    assert taylor_test(model.potential, model.gradient(xi), xi, np.ones(3)).passed
