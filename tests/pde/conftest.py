import pytest


@pytest.fixture(autouse=True)
def _short_gradient_forms(monkeypatch):
    """They compile sooner, and take the same paths. The examples' tests have the full length."""
    monkeypatch.setattr("parallel_repcnld.pde.stepping.sensitivity.LEVELS_PER_FORM", 3)
