import numpy as np
import pytest

from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.prior import Prior

CORRELATION = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
UNITS = pytest.mark.parametrize("sd", [[1, 1, 1], [1e6, 1, 1], [1e-14, 1e6, 1], [1e6, 1e-14, 1e-9]])


@UNITS
def test_a_valid_covariance_is_accepted_in_any_units(sd):
    computed = np.linalg.inv(np.linalg.inv(CORRELATION))
    factor = Prior(0, computed * np.outer(sd, sd), 3).factor
    assert factor @ factor.T / np.outer(sd, sd) == pytest.approx(CORRELATION, abs=1e-13)


@UNITS
@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ([[1, 0, 0], [0, 1, 0.8], [0, 0.1, 1]], "not symmetric: row 2, column 3"),
        ([[1, 0, 0], [0, 1, 1.5], [0, 1.5, 1]], "not positive definite.* is -0.5"),
        ([[1, 0, 0], [0, 1, 0], [0, 0, 0]], "variance in row 3"),
    ],
)
def test_a_faulty_covariance_is_refused_in_any_units(sd, correlation, message):
    with pytest.raises(InputError, match=message):
        Prior(0, correlation * np.outer(sd, sd), 3)
