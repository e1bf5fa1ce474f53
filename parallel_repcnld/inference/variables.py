"""The named parts of ξ, and their priors as SciPy distributions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.marginals import Lognormal, Loguniform, Uniform
from parallel_repcnld.inference.special_marginals import Beta, Gamma, TruncatedNormal

Description = Mapping[str, Any]  # as in a config: {"prior": "uniform", "lower": 0, "upper": 1}
FAMILIES: dict[str, Any] = {
    "lognormal": Lognormal,
    "uniform": Uniform,
    "loguniform": Loguniform,
    "truncated-normal": TruncatedNormal,
    "gamma": Gamma,
    "beta": Beta,
}
STANDARD_NORMAL: Description = {"prior": "normal", "mean": 0.0, "sd": 1.0}


class Variable(NamedTuple):
    """ξ[start : start + size]. `_asdict()` can be written as JSON."""

    name: str
    kind: Literal["parameter", "field", "noise"]
    units: str | None
    start: int
    size: int
    is_scalar: bool  # one number, with no dimension of its own
    labels: list[str] | None  # the groups, if each has its own noise level
    prior: Description  # its numbers may be lists; {"each": [...]} if the entries' families differ

    def entry_name(self, index: int) -> str:
        if self.is_scalar:
            return self.name
        return f"{self.name}[{self.labels[index] if self.labels else index}]"

    def parts(self) -> Iterator[tuple[int, int, Description]]:
        """The start, size and prior of each stretch that has one family."""
        if "each" not in self.prior:
            yield self.start, self.size, self.prior
        for index, each in enumerate(self.prior.get("each", [])):
            yield self.start + index, 1, each


def entry_at(variables: Sequence[Variable], index: int) -> tuple[str, str | None]:
    """The name and units of ξ[index]."""
    for each in variables:
        if each.start <= index < each.start + each.size:
            return each.entry_name(index - each.start), each.units
    return f"xi[{index}]", None


def arguments(description: Description, size: int) -> dict[str, Array]:
    """All the numbers that the family takes, each with `size` entries."""
    bounds = {"truncated-normal": (-np.inf, np.inf), "beta": (0.0, 1.0)}.get(description["prior"])
    given = {**dict(zip(("lower", "upper"), bounds or (), strict=False)), **description}
    found = {key: np.full(size, value, float) for key, value in given.items() if key != "prior"}
    if "rate" in found:
        found["scale"] = 1 / found.pop("rate")
    return found


def distribution(prior: Description, index: int = 0) -> Any:
    """The frozen SciPy distribution of one entry of a variable."""
    from scipy import stats  # which takes a second to import

    prior = prior["each"][index] if "each" in prior else prior
    own = {key: value[index] if np.ndim(value) else value for key, value in prior.items()}
    given = {key: float(value[0]) for key, value in arguments(own, 1).items()}
    lower, upper = given.get("lower", 0.0), given.get("upper", 0.0)
    match prior["prior"]:
        case "normal":
            return stats.norm(given["mean"], given["sd"])
        case "lognormal":
            return stats.lognorm(given["log_sd"], scale=given["median"])
        case "uniform":
            return stats.uniform(lower, upper - lower)
        case "loguniform":
            return stats.loguniform(lower, upper)
        case "truncated-normal":
            mean, sd = given["mean"], given["sd"]
            return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
        case "gamma":
            return stats.gamma(given["shape"], scale=given["scale"])
        case "beta":
            return stats.beta(given["alpha"], given["beta"], lower, upper - lower)
    raise ValueError(f"Unknown prior {prior['prior']}")
