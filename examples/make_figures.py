"""Samples the tomography and the wave example, and draws each posterior beside its truth."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from make_observations import truth
from matplotlib.figure import Figure

from parallel_repcnld import sample


def on_grid(constants: Any, name: str, xi: np.ndarray) -> np.ndarray:
    modes = constants[f"{name}__field_modes"][1]
    return np.inner(xi[..., : modes.shape[-1]], modes)


def impedance_tomography(figure: Figure, constants: Any, true: np.ndarray, run: Any) -> None:
    name, draws = "log_conductivity", run.posterior.xi.values.reshape(-1, len(true))
    x, y = (constants[f"{name}__field_grid_{axis}"][1] for axis in "xy")
    fields, exact = on_grid(constants, name, draws), on_grid(constants, name, true)
    outside = np.add.outer(x**2, y**2) > 1
    limit = abs(exact[~outside]).max()
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    panels = {
        "true log σ": (exact, scale),
        "posterior mean": (fields.mean(axis=0), scale),
        "posterior sd": (fields.std(axis=0), {"vmin": 0}),
    }
    for axes, (title, (values, style)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        cells = axes.pcolormesh(x, y, np.ma.array(values, mask=outside).T, **style)
        axes.plot(np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4), "ko")
        axes.set(title=title, aspect=1)
        axes.axis("off")
        figure.colorbar(cells, shrink=0.7)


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


for draw in (impedance_tomography, wave_speed):
    if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
        folder = Path(__file__).parent / draw.__name__
        model, true = truth(draw.__name__, np.random.default_rng(1))
        figure = Figure((8, 2.6), layout="constrained")
        draw(figure, model.report_constants(), true, sample(folder / "config.toml"))
        figure.savefig(folder / "posterior.png", dpi=90)
