import numpy as np
import pytest

from parallel_repcnld.inference.linearisation import LONG_ROW, consuming_svd


@pytest.mark.parametrize("length", [30, 2 * LONG_ROW + 5])
@pytest.mark.parametrize("fast_method_fails", [False, True])
def test_the_svd_survives_a_failure_of_the_fast_method(length, fast_method_fails, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    if fast_method_fails:
        monkeypatch.setattr(np.linalg, "svd", fail)
    random = np.random.default_rng(0)
    matrix = random.normal(size=(12, 3)) @ random.normal(size=(3, length))
    left, singular, rows = consuming_svd(matrix.copy())
    np.testing.assert_allclose((left * singular) @ rows, matrix, atol=1e-12)
    np.testing.assert_allclose(rows @ rows.T, np.eye(12), atol=1e-12)
