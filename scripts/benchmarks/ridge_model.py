"""Ridge: steady Darcy flow, read only on a line of symmetry, so that each field has a twin.

python scripts/benchmarks/ridge_model.py 0.01 > ridge.toml  # a config, for 1 % noise
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import Field, Sensors, SteadyModel

# isort: split
import firedrake as fd

WAVES, SENSORS, SOURCE = 5, 12, 8.0
CELLS = {"fine": 32, "coarse": 16}
ALONG_X, ALONG_Y = np.divmod(np.arange(WAVES**2), WAVES)
ODD = ALONG_X % 2 == 1  # the modes that change sign in the mirror x → 1 − x


def cosines(points: Array) -> Array:
    shapes = np.cos(np.pi * points[:, :1] * ALONG_X) * np.cos(np.pi * points[:, 1:] * ALONG_Y)
    return shapes / np.sqrt(1 + ALONG_X**2 + ALONG_Y**2)


def build(comm: Any, fidelity: str) -> SteadyModel:
    mesh = fd.UnitSquareMesh(CELLS[fidelity], CELLS[fidelity], quadrilateral=True, comm=comm)
    space = fd.FunctionSpace(mesh, "Q", 1)
    log_kappa = Field(fd.FunctionSpace(mesh, "DQ", 0), cosines)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = (fd.exp(log_kappa.function) * fd.inner(fd.grad(u), fd.grad(v)) - SOURCE * v) * fd.dx
    sensors = Sensors([(0.5, place / (SENSORS + 1)) for place in range(1, SENSORS + 1)])
    return SteadyModel(form, u, log_kappa, sensors, bcs=fd.DirichletBC(space, 0, "on_boundary"))


def observe(model: SteadyModel, noise: float) -> tuple[Array, float]:
    """Readings of a seeded prior draw, and their noise: the share `noise` of the mean reading."""
    random = np.random.default_rng(0)
    exact = model.predict(random.normal(size=model.size))
    noise_sd = noise * float(exact.mean())
    return exact + noise_sd * random.normal(size=SENSORS), noise_sd


if __name__ == "__main__":
    values, sd = observe(build(fd.COMM_SELF, "fine"), float(sys.argv[1]))
    factory = json.dumps(f"{Path(__file__).resolve()}:build", ensure_ascii=False)
    print(f"[model]\nfactory = {factory}\n\n[data]\nvalues = {values.tolist()}\nnoise_sd = {sd}")
