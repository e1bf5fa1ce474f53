"""Whether two replicas exchange states. x is the colder state, y the hotter; all in logarithms."""

import math
from typing import NamedTuple

from parallel_repcnld.errors import InputError


def inverse_gap(cold: float, hot: float) -> float:
    """τ_δ."""
    return 1 / cold - 1 / hot


def error_ratio_bound(gap: float) -> float:
    """The published correction exists only for r below this."""
    return 1 / (gap + gap**2)


def log_correction(kind: str, gap: float, error_ratio: float, observations: int) -> float:
    """log c, for r = σ̃²/σ_o²."""
    if kind == "none":
        return 0.0
    if kind == "rederived":
        return 0.5 * observations * math.log1p((gap - gap**2) * error_ratio)
    if error_ratio >= error_ratio_bound(gap):
        raise InputError(
            f"The coarse model is too far from the fine one for the published swap correction: "
            f"r = {error_ratio:.3g} is past its bound, {error_ratio_bound(gap):.3g}. Refine the "
            'coarse model, bring the temperatures closer, or set swap.correction = "none" with '
            "swap.verify = true, which is exact for any coarse model."
        )
    return 0.5 * observations * math.log1p(-(gap + gap**2) * error_ratio)


class SwapRule(NamedTuple):
    cold_temperature: float
    hot_temperature: float
    log_correction: float = 0.0

    def log_estimate(self, cold_energy: float, hot_energy: float) -> float:
        """log of c·exp(τ_δ (U(x) − Ũ(y))); the swap passes with the smaller of this and 1."""
        gap = inverse_gap(self.cold_temperature, self.hot_temperature)
        return self.log_correction + gap * (cold_energy - hot_energy)

    def log_verification(self, before: tuple[float, float], after: tuple[float, float]) -> float:
        """The second stage, from (U(x), Ũ(y)) and (U(y), Ũ(x)). It makes the swap exact."""
        if not all(map(math.isfinite, after)):
            return -math.inf
        exact = (before[0] - after[0]) / self.cold_temperature
        exact += (before[1] - after[1]) / self.hot_temperature
        return exact + min(0.0, self.log_estimate(*after)) - min(0.0, self.log_estimate(*before))


def pairs_to_try(swap_round: int, levels: int) -> range:
    """The colder level of each pair. Even and odd pairs take turns, which is non-reversible."""
    return range(swap_round % 2 if levels > 2 else 0, levels - 1, 2)


class RoundTrips:
    """Counts journeys from the coldest level to the hottest and back."""

    def __init__(self, levels: int) -> None:
        self.count = 0
        # For the state at each level: 1 once it has been coldest, −1 once hottest after that.
        self.headings = [1] + [0] * (levels - 1)

    def swap(self, pair: int) -> None:
        headings = self.headings
        headings[pair], headings[pair + 1] = headings[pair + 1], headings[pair]
        self.count += headings[0] == -1
        headings[0] = 1
        headings[-1] = -abs(headings[-1])
