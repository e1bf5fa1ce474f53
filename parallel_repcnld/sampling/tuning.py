"""What warm-up tunes: its windows, the step size and the temperatures."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import erfcinv

from parallel_repcnld.arrays import Array

WINDOW_ENDS = (0.04, 0.08, 0.14, 0.22, 0.35, 0.55, 0.85)
SHORTEST_WINDOW = 8
LARGEST_STEP_SIZE = 1.999
TARGET_SWAP_RATE = 0.2
LOG_TEMPERATURE_GAPS = (0.01, math.log(1000))


def window_ends(warmup: int) -> list[int]:
    """The steps after which tuning acts. The rest of warm-up settles the step size."""
    ends = [0]
    for share in WINDOW_ENDS:
        if (end := int(share * warmup)) - ends[-1] >= SHORTEST_WINDOW:
            ends.append(end)
    return ends[1:]


@dataclass
class StepSizeTuner:
    """Robbins–Monro on log δ.

    It sees only whether a step was accepted, not the probability: rounding in a solver then
    cannot reach δ, and the draws stay the same on any number of ranks.
    """

    step_size: float
    target_rate: float
    updates: int = 0
    log_average: float = 0.0

    def update(self, accepted: bool) -> None:
        self.updates += 1
        change = (accepted - self.target_rate) * 2 / (self.updates + 2) ** 0.6
        self.step_size = min(max(self.step_size * math.exp(change), 1e-14), LARGEST_STEP_SIZE)
        self.log_average += (math.log(self.step_size) - self.log_average) * 2 / (self.updates + 1)

    def restart(self) -> None:
        """Settles on the average of the recent values, and forgets them."""
        if self.updates:
            self.step_size = math.exp(self.log_average)
        self.updates = 0


@dataclass
class Reservoir:
    """An evenly thinned record of pairs of vectors, of bounded size."""

    capacity: int
    stride: int = 1
    offered: int = 0
    pairs: list[Any] = field(default_factory=list)

    @classmethod
    def for_vectors(cls, length: int, most: int) -> "Reservoir":
        """With an even capacity that keeps it to some tens of megabytes."""
        return cls(2 * min(most // 2, max(16, 1_000_000 // length)))

    def add(self, first: Array, second: Array) -> None:
        self.offered += 1
        if self.offered % self.stride == 0:
            self.pairs.append((first, second))
        if len(self.pairs) == self.capacity:
            self.pairs, self.stride = self.pairs[1::2], 2 * self.stride

    def arrays(self) -> tuple[Array, Array]:
        return np.array([pair[0] for pair in self.pairs]), np.array(
            [pair[1] for pair in self.pairs]
        )

    def forget_oldest(self, share: float) -> None:
        self.pairs = self.pairs[int(share * len(self.pairs)) :]

    def snapshot(self) -> dict[str, Any]:
        return {"stride": self.stride, "offered": self.offered, "arrays": self.arrays()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.stride, self.offered = saved["stride"], saved["offered"]
        self.pairs = list(zip(*saved["arrays"], strict=True))


def retune_temperatures(
    temperatures: list[float], passed: list[int], attempted: list[int], keep_hottest: bool
) -> list[float]:
    """Gives every pair the same swap rate: the target rate, unless the hottest has to stay.

    Between Gaussians the rate is erfc(distance), where distance is proportional to the gap in
    log τ and adds up along the ladder.
    """
    rates = (np.array(passed) + 0.5) / (np.array(attempted) + 1)
    distances, logs = erfcinv(rates), np.log(temperatures)
    if keep_hottest:
        along = np.concatenate([[0], np.cumsum(distances)])
        inner = np.interp(np.linspace(0, along[-1], len(logs)), along, logs)[1:-1]
        return [1.0, *np.exp(inner).tolist(), temperatures[-1]]
    factors = np.clip(erfcinv(TARGET_SWAP_RATE) / distances, 0.4, 2.0)
    gaps = np.clip(np.diff(logs) * factors, *LOG_TEMPERATURE_GAPS)
    gaps *= min(1.0, math.log(1e12) / gaps.sum())
    return [1.0, *np.exp(np.cumsum(gaps)).tolist()]
