"""What a model derives besides its predictions."""

import numpy as np
import pde_cases
import pytest
from pde_cases import COMMUNICATORS
from scipy.special import exp1


@pytest.mark.parametrize("comm", COMMUNICATORS)
def test_quantities_and_forecasts(comm):
    model, xi, expected, _ = pde_cases.layered_slab(comm)
    found = model.quantities(xi)
    assert found["outflow"].shape == () and found["outflow"] == pytest.approx(xi[3])
    assert found["heads"] == pytest.approx([expected[0] - 100, expected[2] - xi[4]])

    model, xi, *_ = pde_cases.pumping_test(comm)
    gradient = model.pullback(xi, np.ones(12))
    theis = np.array([788, 300]) * exp1(900 * xi[1] / (36 * xi[0])) / (4 * np.pi * xi[0])
    assert model.quantities(xi)["forecast"] == pytest.approx(theis, rel=5e-3)
    assert np.array_equal(model.pullback(xi, np.ones(12)), gradient)
