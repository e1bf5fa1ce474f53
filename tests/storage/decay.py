"""A model with named parameters and quantities: two wells whose levels decay."""

from pathlib import Path

import numpy as np

TIMES = np.tile(np.linspace(0.0, 4.0, 12), 2)
WELL = np.repeat([0, 1], 12)
NOISE_SD = np.array([0.02, 0.2])[WELL]
CONFIG = """
[model]
factory = "{source}:build"

[parameters]
rate = {{ prior = "lognormal", median = 1, log_sd = 1, units = "1/$^^$ <b>" }}
height = {{ prior = "normal", mean = 2, sd = 1, size = 2, units = "m" }}

[data]
file = "levels.csv"
columns = {{ value = "level (m)", time = "time (h)", group = "well" }}

[data.noise_sd]
"_A<i>$^^$" = {{ prior = "loguniform", lower = 1e-3, upper = 1 }}
B = {{ prior = "loguniform", lower = 1e-3, upper = 1 }}

[sampler]
warmup = 60
chains = 2
"""


class Decay:
    units = {"half life": "h"}  # noqa: RUF012

    def __init__(self, comm=None):
        self.comm = comm

    def predict(self, xi):
        self.levels = xi[1:][WELL] * np.exp(-xi[0] * TIMES)
        return self.levels

    def pullback(self, xi, weights):
        by_well = np.bincount(WELL, weights * np.exp(-xi[0] * TIMES))
        return np.array([-(weights * TIMES) @ self.levels, *by_well])

    def quantities(self, xi):
        """`ends` reads the latest solution, and so shows whether that was at this ξ."""
        self.comm.Barrier()  # as a PDE model's are collective
        ends = self.levels.reshape(2, -1)[:, [0, -1]]
        return {"half life": np.log(2) / xi[0], "ends": ends, "wells": 2}


def build(comm, fidelity):
    return Decay(comm) if fidelity == "fine" else None


def write_problem():
    noise = NOISE_SD * np.random.default_rng(0).standard_normal(len(TIMES))
    levels = Decay().predict(np.array([0.5, 2.0, 3.0])) + noise
    wells = np.array(["_A<i>$^^$", "B"])[WELL]
    rows = [
        f"{well},{time},{level:.4f}" for well, time, level in zip(wells, TIMES, levels, strict=True)
    ]
    Path("levels.csv").write_text("\n".join(["well,time (h),level (m)", *rows]))
    Path("decay.toml").write_text(CONFIG.format(source=__file__))
    return "decay.toml"
