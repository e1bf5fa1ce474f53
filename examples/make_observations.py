"""Writes the synthetic observations.csv of the two examples that read one."""

import tomllib
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parallel_repcnld.pde import Sensors
from parallel_repcnld.problems.factory import load_factory

IN_CHANNEL = [(x, y) for x in (0.4, 0.9, 1.5, 1.9) for y in (0.2, 0.8)]
ON_PLATE = [(x, y) for x in (0.25, 0.5, 0.75, 1.0) for y in (0.1, 0.5, 0.9)]
EXAMPLES = {
    "advection_diffusion": (Sensors.at_each_time(IN_CHANNEL, [0.25, 0.55, 1.0]), 0.03),
    "nonlinear_diffusion": (Sensors(ON_PLATE), 0.02),
}

for name, (sensors, noise_sd) in EXAMPLES.items():
    folder, random = Path(__file__).parent / name, np.random.default_rng(1)
    options = tomllib.loads((folder / "config.toml").read_text())["model"]
    build = load_factory(str(folder / options.pop("factory")))
    model = build(MPI.COMM_SELF, "fine", sensors, **options)
    exact = model.predict(random.standard_normal(model.size))
    columns = {"x": sensors.points[:, 0], "y": sensors.points[:, 1]}
    columns |= {} if sensors.times is None else {"time": sensors.times}
    columns |= {"value": random.normal(exact, noise_sd), "sd": np.full(len(exact), noise_sd)}
    table = np.column_stack(list(columns.values()))
    np.savetxt(
        folder / "observations.csv", table, "%.4g", ",", header=",".join(columns), comments=""
    )
