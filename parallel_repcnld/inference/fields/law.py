"""The prior of a Matérn field: f = mean + B (D w), for a fixed basis B and standard normal w.

The field's stretch of ξ holds first those of its numbers that are learnt (the mean, the sd, the
lengths and the regions' values), and then w. The diagonal D depends on the sd and the lengths.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.fields.waves import Waves
from parallel_repcnld.inference.priors.karhunen_loeve import matern
from parallel_repcnld.inference.priors.variables import (
    STANDARD_NORMAL,
    Description,
    Variable,
    marginal_of,
)

Number = float | Description  # known, or learnt under that prior
LIKELY = np.array([-1.3, 0.0, 1.3, 2.5])  # the z of a short, middle, long and longest length
# By default the waves hold the first share of the variance at a short length. Where that takes
# more than the usual number, they hold the second at the middle length.
WANTED_SHARES = (0.995, 0.98)
FEWEST_MODES, USUAL_MODES, MOST_MODES_ON_A_MESH = 400, 4000, 20_000
# The finest waves' phase between neighbouring points, where the rest of the variance begins to
# be independent from point to point, and where it is nearly so.
REMAINDER_PHASES = (0.7, 4.5)
LOSS_IN_STEP = 0.02  # of the variance of the step from one point to the next
ALIASING, REMAINDER_ROUNDING = 1e-4, 1e-6
LEAST_SHARE, LEAST_SHARE_WITH_REMAINDER = 0.7, 0.4
LEAST_SCALE = 1e-80
MEAN, SD, LENGTHS = 0, 1, 2  # places among the numbers


@dataclass(frozen=True)
class FieldLaw:
    """Its `asdict` can be written as JSON."""

    name: str
    box: list[list[float]]  # a flat side has no waves
    smoothness: float
    mean: Number
    sd: Number
    length: list[Number]  # one for all axes, or one for each
    thresholds: list[float]
    regions: dict[str, Number]  # their values, by rising field; empty if it is not cut
    edge: float
    units: str | None
    modes: int
    remainder: int = 0  # points that each have a weight of their own, for what the waves leave out

    @classmethod
    def of(cls, name: str, entry: Mapping[str, Any], box: Any, points: Array | None = None) -> Self:
        """From a checked table. `points` are the distinct ones at which the user wants it."""
        length = entry["length"] if isinstance(entry["length"], list) else [entry["length"]]
        if len(length) not in (1, len(box)):
            raise InputError(
                f"The field {name} has {len(length)} lengths for {len(box)} axes. Give one, or one "
                "for each axis."
            )
        law = cls(
            name,
            np.array(box, float).tolist(),
            entry["smoothness"],
            entry["mean"],
            entry["sd"],
            length,
            entry.get("thresholds", []),
            entry.get("regions", {}),
            entry.get("edge", 0.0),
            entry.get("units"),
            entry.get("modes", USUAL_MODES),
        )
        if "modes" not in entry and points is None:
            law = law._with_enough_modes(0.0, MOST_MODES_ON_A_MESH)
        elif "modes" not in entry and points is not None:
            law = law._with_enough_modes(spacing := law.spacing(points), len(points))
            if law._needs_remainder(spacing):
                law = replace(law, remainder=len(points))
        law = replace(law, modes=law.waves.size)
        if (share := law.share(law._likely_lengths[1])) < law.least_share:
            raise InputError(law.unresolved(share, law._likely_lengths[1]))
        return law

    @cached_property
    def waves(self) -> Waves:
        box = np.array(self.box)[self.axes]
        return Waves(box, self.modes, self.smoothness, self._likely_lengths)

    @cached_property
    def axes(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.ptp(self.box, axis=1))

    @cached_property
    def learnt(self) -> NDArray[np.intp]:
        return np.flatnonzero([isinstance(each, Mapping) for each in self._stated])

    @cached_property
    def scaling(self) -> NDArray[np.intp]:
        """The entries of the field's ξ on which D depends."""
        return np.flatnonzero((self.learnt >= SD) & (self.learnt < LENGTHS + len(self.length)))

    @cached_property
    def typical(self) -> Array:
        """All of the numbers, with those that are learnt at their medians."""
        return np.array([_quantiles(each)[1] for each in self._stated])

    @property
    def size(self) -> int:
        return len(self.learnt) + self.modes + self.remainder

    @property
    def learns_length(self) -> bool:
        return any(isinstance(each, Mapping) for each in self.length)

    @property
    def least_share(self) -> float:
        return LEAST_SHARE_WITH_REMAINDER if self.remainder else LEAST_SHARE

    @property
    def description(self) -> str:
        share = self.share(self.lengths(self.typical))
        where = " at the median length" * self.learns_length
        rest = ", and a weight for each point holds the rest" * bool(self.remainder)
        return f"{self.modes:,} modes hold {min(share, 1):.1%} of the variance{where}{rest}"

    @property
    def finest(self) -> Array:
        """The distance on each axis in which the last waves turn by a radian."""
        return np.asarray(self._likely_lengths[1] / self._phases(1.0)[-1])

    def numbers(self, xi: Array) -> Array:
        numbers = self.typical.copy()
        numbers[self.learnt] = xi[: len(self.learnt)]
        scaling = numbers[SD : LENGTHS + len(self.length)]
        scaling.clip(LEAST_SCALE, 1 / LEAST_SCALE, out=scaling)  # so that no slope overflows
        return numbers

    def lengths(self, numbers: Array) -> Array:
        """One for each axis that has waves."""
        return numbers[LENGTHS + self.axes * (len(self.length) > 1)]

    def share(self, lengths: Array) -> float:
        """Of the variance, in the waves. It is above 1 where a length is far too long for them."""
        return float(self.waves.shares(lengths).sum())

    def scales(self, numbers: Array) -> Array:
        """D."""
        shares = self.waves.shares(self.lengths(numbers))
        total = shares.sum()
        shares = np.append(shares / max(total, 1), np.full(self.remainder, _rest(total)[0]))
        return np.asarray(np.maximum(numbers[SD] * np.sqrt(shares), LEAST_SCALE))

    def log_scale_slopes(self, numbers: Array) -> Array:
        """∂ log D / ∂ξ, with a row for each entry that is `scaling`."""
        slopes = np.ones((1 + len(self.length), self.modes + self.remainder))
        if self.learns_length:
            lengths = self.lengths(numbers)
            shares, on_axes = self.waves.shares(lengths), self.waves.share_slopes(lengths)
            owners = self.axes * (len(self.length) > 1) == np.arange(len(self.length))[:, None]
            total, in_logs = shares.sum(), owners @ on_axes / 2
            of_total = (in_logs @ shares)[:, None]
            slopes[1:, : self.modes] = in_logs - of_total / total if total > 1 else in_logs
            slopes[1:, self.modes :] = of_total * _rest(total)[1]
        places = self.learnt[self.scaling]
        return np.asarray(slopes[places - SD] / numbers[places, None])

    def variables(self, start: int, weights_name: str) -> list[Variable]:
        in_field = None if self.regions else self.units
        groups = [
            ("mean", [self.mean], in_field),
            ("sd", [self.sd], in_field),
            ("length", self.length, None),
            *((region, [value], self.units) for region, value in self.regions.items()),
        ]
        found = []
        for part, stated, units in groups:
            if priors := [each for each in stated if isinstance(each, Mapping)]:
                axes = [axis for axis, each in zip("xyz", stated, strict=False) if each in priors]
                labels = axes if len(priors) < len(stated) else None
                is_scalar, name = len(stated) == 1, f"{self.name}_{part}"
                prior = priors[0] if is_scalar else {"each": priors}
                found.append(
                    Variable(name, "parameter", units, start, len(priors), is_scalar, labels, prior)
                )
                start += len(priors)
        size = self.modes + self.remainder
        weights = Variable(weights_name, "field", None, start, size, False, None, STANDARD_NORMAL)
        return [*found, weights]

    def spacing(self, points: Array) -> float:
        """The usual distance to the nearest point, in middle lengths."""
        scaled = points[:, self.axes] / self._likely_lengths[1]
        some = scaled[:: 1 + len(scaled) // 1000]
        return float(np.median(KDTree(scaled).query(some, [2])[0]))

    def unresolved(self, share: float, lengths: Array) -> str:
        length = " × ".join(f"{each:.3g}" for each in lengths[: len(self.length)])
        sides = " × ".join(f"{each:.3g}" for each in np.ptp(self.box, axis=1))
        remedy = "or set `modes` higher"
        if self.remainder:
            remedy = "as the points lie further apart than that, or give more points"
        return (
            f"The {self.modes:,} modes of the field {self.name} cannot resolve a length of "
            f"{length} in a domain of {sides}: they hold {share:.0%} of its variance. Check that "
            f"the length is in the units of the coordinates, {remedy}."
        )

    @property
    def _stated(self) -> list[Number]:
        return [self.mean, self.sd, *self.length, *self.regions.values()]

    @cached_property
    def _likely_lengths(self) -> Array:
        lengths = np.transpose([_quantiles(each) for each in self.length])
        lengths = lengths[:, self.axes * (len(self.length) > 1)]
        # Past these limits a field is constant, or cannot be resolved anyway.
        extent = np.ptp(self.box, axis=1).max()
        return np.asarray(np.clip(lengths, 1e-12 * extent, 1e4 * extent))

    def _phases(self, spacing: float) -> Array:
        """Over that distance, the mean of the last tenth of the first 1, 2, … waves."""
        scaled = self.waves.frequencies * self._likely_lengths[1][:, None]
        sums = np.append(0, np.linalg.norm(scaled, axis=0).cumsum())
        firsts = 9 * (counts := np.arange(1, len(sums))) // 10
        return np.asarray(spacing * (sums[counts] - sums[firsts]) / (counts - firsts))

    def _needs_remainder(self, spacing: float) -> bool:
        short, middle = map(self.share, self._likely_lengths[:2])
        step = 1 - float(matern(np.array(spacing), self.smoothness))
        is_lossy = short < WANTED_SHARES[0] or 1 - middle > max(LOSS_IN_STEP * step, ALIASING)
        return is_lossy and bool(self._phases(spacing)[-1] >= REMAINDER_PHASES[0])

    def _with_enough_modes(self, spacing: float, most: int) -> Self:
        def needed(law: FieldLaw, which: int) -> int:
            held = law.waves.shares(self._likely_lengths[which]).cumsum()
            is_short = (held < WANTED_SHARES[which]) & (law._phases(spacing) < REMAINDER_PHASES[1])
            return min(int(is_short.sum()) + 1, law.waves.size)

        count = needed(self, 0)
        if most > USUAL_MODES == needed(self, 1):
            count = needed(replace(self, modes=most), 1)
        # Rounded up, so that no library's rounding changes the size of ξ.
        return replace(self, modes=max(FEWEST_MODES, 100 * math.ceil(count / 100)))


class PlacedField(NamedTuple):
    law: FieldLaw
    start: int  # in ξ

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.law.size)

    @property
    def weights(self) -> slice:
        return slice(self.start + len(self.law.learnt), self.span.stop)

    @property
    def scale_entries(self) -> NDArray[np.intp]:
        return self.start + self.law.scaling


def _quantiles(number: Number) -> Array:
    if not isinstance(number, Mapping):
        return np.full(len(LIKELY), float(number))
    marginal = marginal_of(number, len(LIKELY))
    return marginal.colour(marginal.start(LIKELY))


def _rest(total: float) -> tuple[float, float]:
    """1 − total, kept smoothly above 0, and the derivative of its logarithm."""
    root = math.hypot(1 - total, REMAINDER_ROUNDING)
    return max((1 - total + root) / 2, 0.0), -1 / root
