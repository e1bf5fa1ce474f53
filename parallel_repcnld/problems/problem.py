"""A problem: how to build its models, and its prior and data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.likelihood import GaussianLikelihood, Likelihood
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.prior import GaussianPrior
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.limits import MAX_PARAMETERS
from parallel_repcnld.problems.data import Readings

ASSUMED_COARSE_COST = 0.2


@dataclass(frozen=True)
class Problem:
    name: str
    config: Config
    factory: Callable[[Any, str], Any]  # (comm, fidelity); None for a coarse model that it lacks
    likelihood: Likelihood
    sensors: Sensors | None = None
    may_have_coarse: bool = True
    coarse_cost: float = ASSUMED_COARSE_COST
    unknowns: int | None = None
    known_constants: dict[str, Labelled] = field(default_factory=dict)
    readings: Readings | None = None  # None for synthetic data, or none

    def build(self, comm: Any, fidelity: str) -> Any:
        model = self.factory(comm, fidelity)
        if hasattr(model, "use_solver"):
            model.use_solver(self.config.solver.type, self.config.solver.options)
        return model

    def checked(self, model: Any, fidelity: str, size: int) -> CheckedModel:
        has_data = isinstance(self.likelihood, GaussianLikelihood)
        return CheckedModel(
            model, fidelity, size, len(self.likelihood.noise_sd) if has_data else None
        )

    def constants(self, model: Any) -> dict[str, Labelled]:
        """What the report needs besides the draws. Collective over the model's ranks."""
        return {**getattr(model, "report_constants", dict)(), **self.known_constants}

    def start_position(self, prior: GaussianPrior) -> Array:
        start = self.config.sampler.start
        if start == "auto":
            return np.zeros(prior.size)
        if isinstance(start, list) and len(start) != prior.size:
            raise InputError(
                f"sampler.start has {len(start)} entries for {prior.size} parameters. "
                "Give one number, or one for each."
            )
        return prior.whiten(np.broadcast_to(start, prior.size))


def hint(model: Any, name: str) -> Any:
    """One of a model's optional numbers: `size`, `unknowns` or `cost`."""
    value = getattr(model, name, None)
    return np.asarray(value).item() if isinstance(value, Real) else None


def make_prior(config: Config, model_size: int | None) -> GaussianPrior:
    mean, covariance = (_values(config, name) for name in ("mean", "covariance"))
    lengths = [len(values) for values in (mean, covariance) if values.ndim]
    size = config.prior.size or next(iter(lengths), None) or model_size
    if not size:
        raise InputError(
            "Nothing tells the number of parameters. Set prior.size, or give prior.mean as a list."
        )
    if size > MAX_PARAMETERS:
        raise InputError(
            f"{size:,} parameters are past the limit of {MAX_PARAMETERS:,}. Use fewer."
        )
    if model_size not in (None, size):
        raise InputError(
            f"The model has {model_size} parameters and [prior] has {size}. Make them agree; a "
            "single number for prior.mean or prior.covariance fits any size."
        )
    return GaussianPrior(mean, covariance, size, config.prior.laplace)


def _values(config: Config, name: str) -> Array:
    setting = getattr(config.prior, name)
    if isinstance(setting, str):
        values = read_array(Path(setting))
        return values.reshape(()) if values.size == 1 else values
    try:
        return np.array(setting, float)
    except ValueError:
        raise InputError(f"The rows of prior.{name} differ in length. Make it square.") from None
