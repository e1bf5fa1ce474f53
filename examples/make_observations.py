"""Writes the synthetic observations.csv of the examples that read one."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.pde import Sensors
from parallel_repcnld.problems.factory import load_factory

IN_CHANNEL = [(x, y) for x in (0.4, 0.9, 1.5, 1.9) for y in (0.2, 0.8)]
ON_PLATE = [(x, y) for x in (0.25, 0.5, 0.75, 1.0) for y in (0.1, 0.5, 0.9)]
IN_AQUIFER = [(0.3, 0.4), (0.5, 1.5), (0.8, 0.9), (1.0, 0.2), (2.6, 1.8), (2.8, 1.1)]
EXAMPLES = {
    "advection_diffusion": (Sensors.at_each_time(IN_CHANNEL, [0.25, 0.55, 1.0]), 0.03),
    "next_well": (Sensors(IN_AQUIFER), 0.1),
    "nonlinear_diffusion": (Sensors(ON_PLATE), 0.02),
    "wave_speed": (Sensors.at_each_time([0.0, 0.5], 0.15 * np.arange(1, 21)), 0.05),
}
TRUE_DAMPING = 0.4


def truth(name: str, random: np.random.Generator) -> tuple[Any, np.ndarray]:
    """An example's fine model, and the parameters that its readings come from."""
    folder, sensors = Path(__file__).parent / name, EXAMPLES[name][0]
    options = tomllib.loads((folder / "config.toml").read_text())["model"]
    build = load_factory(str(folder / options.pop("factory")))
    model = build(MPI.COMM_SELF, "fine", sensors, **options)
    xi = random.standard_normal(model.size)
    return model, np.append(xi[:-1], TRUE_DAMPING) if name == "wave_speed" else xi


def main() -> None:
    for name, (sensors, noise_sd) in EXAMPLES.items():
        model, xi = truth(name, random := np.random.default_rng(1))
        exact, columns = model.predict(xi), dict(zip("xy", sensors.points.T, strict=False))
        columns |= {} if sensors.times is None else {"time": sensors.times}
        columns |= {"value": random.normal(exact, noise_sd), "sd": np.full(len(exact), noise_sd)}
        path, table = Path(__file__).parent / name / "observations.csv", list(columns.values())
        np.savetxt(path, np.transpose(table), "%.4g", ",", header=",".join(columns), comments="")


if __name__ == "__main__":
    main()
