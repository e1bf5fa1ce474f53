"""The named parts of ξ, and their priors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.marginals import Lognormal, Loguniform, Marginal, Uniform
from parallel_repcnld.inference.priors.special_marginals import (
    Beta,
    Gamma,
    TruncatedLognormal,
    TruncatedNormal,
)

Description = Mapping[str, Any]  # as in a config: {"prior": "uniform", "lower": 0, "upper": 1}
FAMILIES: dict[str, Any] = {
    "lognormal": Lognormal,
    "uniform": Uniform,
    "loguniform": Loguniform,
    "truncated-normal": TruncatedNormal,
    "truncated-lognormal": TruncatedLognormal,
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
    is_pack: bool = False  # each entry is a parameter in its own right, named by its label

    def entry_name(self, index: int) -> str:
        if self.is_scalar:
            return self.name
        if self.is_pack and self.labels:
            return self.labels[index]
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


def marginal_of(prior: Description, size: int = 1, index: int = 0) -> Marginal:
    """The map of one entry of a variable, for `size` values of z at once."""
    prior = prior["each"][index] if "each" in prior else prior
    own = {key: value[index] if np.ndim(value) else value for key, value in prior.items()}
    if own["prior"] == "normal":
        own["prior"] = "truncated-normal"  # with no bounds
    found: Marginal = FAMILIES[own["prior"]](**arguments(own, size))
    return found
