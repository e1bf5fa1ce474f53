"""Samples the wave example, and draws its posterior beside the truth."""

from pathlib import Path
from typing import Any

import numpy as np
from make_observations import truth
from matplotlib.figure import Figure

from parallel_repcnld import sample


def on_grid(constants: Any, name: str, xi: np.ndarray) -> np.ndarray:
    modes = constants[f"{name}__field_modes"][1]
    return np.inner(xi[..., : modes.shape[-1]], modes)


def wave_speed(figure: Figure, constants: Any, true: np.ndarray, run: Any) -> None:
    draws, x = (
        run.posterior.xi.values.reshape(-1, len(true)),
        constants["log_speed__field_grid_x"][1],
    )
    low, middle, high = np.exp(
        np.quantile(on_grid(constants, "log_speed", draws), [0.05, 0.5, 0.95], 0)
    )
    speed, damping = figure.subplots(1, 2, width_ratios=[2, 1])
    speed.fill_between(x, low, high, alpha=0.3, label="90% band")
    speed.plot(x, middle, label="posterior median")
    speed.plot(x, np.exp(on_grid(constants, "log_speed", true)), "k--", label="truth")
    speed.set(xlabel="x", ylabel="speed c")
    speed.legend(frameon=False)
    damping.hist(draws[:, -1], 25, alpha=0.5)
    damping.axvline(true[-1], color="k", linestyle="--")
    damping.set(xlabel="damping γ", yticks=[])


folder = Path(__file__).parent / "wave_speed"
model, true = truth(folder.name, np.random.default_rng(1))
figure = Figure((8, 2.6), layout="constrained")
wave_speed(figure, model.report_constants(), true, sample(folder / "config.toml"))
figure.savefig(folder / "posterior.png", dpi=90)
