"""The problems of the peers' benchmark: who runs on each, for how long, and its known answers."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scoring import Answers, Known

from parallel_repcnld.arrays import Array

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests"))

# By quadrature of the closed-form solution, for ξ₁, ξ₂ and the radius in units of the ellipse.
RING_MEANS = np.array([0.5000, 0.3309, 1.0008])
RING_SDS = np.array([0.1013, 0.1954, 0.0189])
DIRECTIONS_CHECKED = 20

# For each sampler, its settings. The first won the trials, which `--tune` repeats.
Entrants = dict[str, list[tuple[Any, ...]]]


class Posed(NamedTuple):
    source: Any  # a preset, a config or a factory
    settings: dict[str, Any]
    answers: Answers | None = None


class Event(NamedTuple):
    pose: Callable[[str | None], Posed]  # given the file of Aristoff and Bangerth's measurements
    seconds: float
    steps: int | None  # of our runs, if they are not stopped by the time
    entrants: Entrants


def ring(xi: Array) -> Known:
    radius = np.sqrt((xi[..., 0] - 0.5) ** 2 / 0.02 + (xi[..., 1] - 0.3) ** 2 / 0.08)
    values = np.concatenate([xi, radius[..., None]], axis=-1)
    return Known(values, RING_MEANS, RING_SDS, checks_sds=True)


def mirrored_cells(xi: Array) -> Known:
    """ξ of each cell above the diagonal of the 8 × 8 grid, less that of its mirror image."""
    cells, (row, column) = xi.reshape(*xi.shape[:-1], 8, 8), np.triu_indices(8, 1)
    return Known(cells[..., row, column] - cells[..., column, row], 0.0)


def aristoff_bangerth(z_hat: str | None) -> Posed:
    config = ROOT / "examples/aristoff_bangerth/config.toml"
    return Posed(config, {"data.file": z_hat}, mirrored_cells)


def rotated(family: str, shape: tuple[float, ...], _: str | None) -> Posed:
    import hard_models

    model = getattr(hard_models, family)(*shape)

    def build(comm: Any, fidelity: str) -> Any:
        return model if fidelity == "fine" else None

    def shares(xi: Array) -> Known:
        inside, weights = map(np.array, zip(*model.mode_indicators(xi), strict=True))
        return Known(np.moveaxis(1.0 * inside, 0, -1), weights, np.sqrt(weights * (1 - weights)))

    def moments(xi: Array) -> Known:
        chosen = slice(None, None, len(model.rows) // DIRECTIONS_CHECKED)
        means, variances = (each[chosen] for each in model.moments())
        return Known(xi @ model.rows[chosen].T, means, np.sqrt(variances), checks_sds=True)

    settings = {"data.values": model.data.tolist(), "data.noise_sd": 1.0}
    return Posed(build, settings, shares if model.folds else moments)


def ridge(noise: float, _: str | None) -> Posed:
    import ridge_model

    model = ridge_model.build(MPI.COMM_SELF, "fine")
    data, noise_sd = MPI.COMM_WORLD.bcast(ridge_model.observe(model, noise))
    odd_part = ridge_model.best_mode(model, data, noise_sd)[ridge_model.ODD]

    def twins(xi: Array) -> Known:
        odd = xi[..., ridge_model.ODD]
        values = np.concatenate([odd, (odd @ odd_part > 0)[..., None]], axis=-1)
        sds = np.append(odd.reshape(-1, len(odd_part)).std(axis=0), 0.5)
        return Known(values, np.append(np.zeros_like(odd_part), 0.5), sds, ends_with_twin=True)

    settings = {"data.values": data.tolist(), "data.noise_sd": noise_sd}
    return Posed(ridge_model.build, settings, twins)


def _general(scale: float, nuts_steps: tuple[float | None, ...]) -> Entrants:
    """`scale` is that of a first proposal. With a step of None, NUTS finds its own."""
    return {
        "pcn": [("pcn", scale)],
        "am": [("am", scale)],
        "nuts": [(step,) for step in nuts_steps],
    }


def _delayed(scale: float) -> Entrants:
    return {"da": [*(("am", scale, subchain) for subchain in (40, 20, 80)), ("pcn", scale, 30)]}


def _newer(gradients: int, live: tuple[int, ...] = ()) -> Entrants:
    """nutpie's gradients for a tuning draw, roughly, from short runs; nautilus's live points."""
    return {"nutpie": [(gradients,)], **({"nautilus": [(each,) for each in live]} if live else {})}


OURS: Entrants = {"default": [()], "auto": [()]}
PAPER: Entrants = {**OURS, "paper": [()]}
LIVE = (2000, 500)
EVENTS = {
    "permeability": Event(
        lambda _: Posed("permeability", {}),
        45,
        None,
        {
            **PAPER,
            "untempered": [()],
            **_general(0.15, (0.12, 0.17, 0.25, None)),
            **_delayed(0.15),
            **_newer(30),
        },
    ),
    "initial-center": Event(
        lambda _: Posed("initial-center", {}, ring),
        15,
        None,
        {**PAPER, **_general(0.05, (None, 0.004, 0.007)), **_delayed(0.05), **_newer(50, LIVE)},
    ),
    "aristoff-bangerth": Event(
        aristoff_bangerth,
        30,
        None,
        {**OURS, **_general(0.03, (0.02, None)), "walk": [(0.0725,), (0.09,)], **_newer(100)},
    ),
    "folded-20": Event(
        partial(rotated, "folded", (20, 12, 1)), 15, 10_000, OURS | _newer(20, LIVE)
    ),
    "folded-60": Event(partial(rotated, "folded", (60, 24, 3)), 15, 10_000, OURS | _newer(30)),
    "stiff-200": Event(partial(rotated, "stiff", (200, 40, 3e3)), 15, 10_000, OURS | _newer(200)),
    "stiff-2000": Event(
        partial(rotated, "stiff", (2000, 200, 1e3)), 30, 10_000, OURS | _newer(1000)
    ),
    "ridge-1": Event(partial(ridge, 0.01), 60, 1500, OURS | _newer(400, LIVE)),
    "ridge-0.1": Event(partial(ridge, 0.001), 60, 1500, OURS | _newer(800, LIVE)),
}
