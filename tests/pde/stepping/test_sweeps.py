"""Other ways through the steps and the adjoints must give what the plain way gives."""

from functools import partial

import numpy as np
import pde_cases
import pytest
from mpi4py import MPI
from pde_cases import serial_and_some_parallel

from parallel_repcnld.pde.stepping import batch

SELF = MPI.COMM_SELF


def test_many_rows_in_blocks_and_more_rows_than_readings(monkeypatch):
    monkeypatch.setattr(batch, "MOST_ROWS", 3)
    model, xi, *_ = pde_cases.floating_slab(SELF)
    weights = np.random.default_rng(0).normal(size=(7, 4))
    rows = np.array([model.pullback(xi, row) for row in weights])
    model.predict(2 * xi)
    assert model.pullback_many(xi, weights) == pytest.approx(rows, rel=1e-10)


@serial_and_some_parallel(
    "name", ["pumping_test", "warming_rod", "string", "pendulum"], ["warming_rod"]
)
def test_a_cap_on_memory_changes_nothing(name, comm):
    build = partial(getattr(pde_cases, name), **({"end": 0.8} if name == "string" else {}))
    model, xi, expected, _ = build(comm)
    capped, weights = build(comm, memory_mb=1e-6).model, np.cos(np.arange(len(expected)))
    assert sum(len(window.states.rows) for window in capped._sweeps.windows) < 6
    assert capped.predict(xi) == pytest.approx(model.predict(xi), rel=1e-10)
    for _ in range(2):  # the first uses up the snapshots
        assert capped.pullback(xi, weights) == pytest.approx(model.pullback(xi, weights), rel=1e-9)
    assert len(capped._sweeps._snapshots) <= 32


def test_the_band_solver_agrees_with_petsc():
    for build in (pde_cases.pumping_test, pde_cases.warming_rod):
        model, xi, expected, _ = build(SELF)
        weights = np.cos(np.arange(len(expected)))
        found = np.r_[model.predict(xi), model.pullback(xi, weights)]
        assert model.stepper._bands is not None
        model.use_solver("direct")
        assert model.stepper._bands is None
        assert np.r_[model.predict(xi), model.pullback(xi, weights)] == pytest.approx(
            found, rel=1e-8
        )
