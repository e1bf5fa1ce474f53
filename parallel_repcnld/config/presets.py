"""The built-in problems' default settings, and the publication's."""

from dataclasses import dataclass, field
from typing import Any

from parallel_repcnld.config import models

Settings = dict[str, dict[str, Any]]

PAPER_ALGORITHM: Settings = {
    "sampler": {
        "warmup": 0,
        "adjusted": False,
        "step_size": 0.002,
        "temperatures": [1.0, 1.5],
        "tempering": "posterior",
        "preconditioner": "prior",
        "tune_ladder": False,
        "delayed_acceptance": False,
        "hot_moves": 1,
        "learn_model_error": False,
    },
    "swap": {"correction": "published", "verify": False, "every": 1},
}


@dataclass(frozen=True)
class Preset:
    model: type[models.Model]
    defaults: Settings = field(default_factory=dict)
    paper: Settings = field(default_factory=dict)


def _paper_sampler(steps: int, step_size: float, hot: float) -> Settings:
    return {"sampler": {"steps": steps, "step_size": step_size, "temperatures": [1.0, hot]}}


def _mixture(model: dict[str, Any], prior_variance: float, hot: float) -> Preset:
    defaults: Settings = {
        "model": model,
        "prior": {"covariance": prior_variance},
        "sampler": {"steps": 100_000, "warmup": 5000},
    }
    return Preset(models.MixtureModel, defaults, _paper_sampler(100_000, 0.001, hot))


_TWO_MODES = {"weights": [0.4, 0.6], "covariances": [0.49, 0.25]}
_THREE_MODES = {
    "weights": [0.3, 0.3, 0.4],
    "means": [[4.0, 2.0], [-4.0, 2.0], [0.0, -3.0]],
    "covariances": [
        [[1.0, 0.6], [0.6, 1.0]],
        [[1.0, -0.6], [-0.6, 1.0]],
        [[1.0, 0.0], [0.0, 1.0]],
    ],
}

FACTORY = Preset(models.FactoryModel)
PROGRAM = Preset(models.ProgramModel)
SERVER = Preset(models.ServerModel)
PRESETS = {
    "permeability": Preset(
        models.PermeabilityModel,
        {"data": {"noise_sd": 0.1}, "sampler": {"steps": 5000, "warmup": 150}},
        {
            "model": {"coarse_cells": 60, "coarse_time_step": 0.005},
            **_paper_sampler(500_000, 0.002, 1.5),
        },
    ),
    "permeability-3d": Preset(
        models.PermeabilityModel,
        {
            "model": {
                "cells": 24,
                "coarse_cells": 8,
                "data_cells": 36,
                "wells": [[*well, 0.5] for well in models.WELL_GRID],
                "well_width": 0.1,
                "lengths": [1.0, 0.5, 0.25],
            },
            "data": {"noise_sd": 0.1},
            "sampler": {"steps": 1000, "warmup": 200},
        },
    ),
    "initial-center": Preset(
        models.InitialCenterModel,
        {
            "prior": {"mean": 0.5, "covariance": 0.25},
            "data": {"noise_sd": 0.1},
            "sampler": {"steps": 100_000, "warmup": 5000},
        },
        _paper_sampler(300_000, 1e-5, 15.0),
    ),
    "mixture-1d": _mixture({**_TWO_MODES, "means": [-3.0, 2.0]}, 3.0, 15.0),
    "mixture-1d-far": _mixture({**_TWO_MODES, "means": [-6.0, 4.0]}, 9.0, 40.0),
    "mixture-2d": _mixture(_THREE_MODES, 10.0, 20.0),
}
