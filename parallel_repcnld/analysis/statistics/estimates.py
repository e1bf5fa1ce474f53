"""One parameter's moments and quantiles, and how far its draws can be trusted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from parallel_repcnld.analysis.statistics import mixing
from parallel_repcnld.analysis.statistics.autocorrelation import (
    autocorrelation,
    effective_size,
    integrated_time,
    varies,
)
from parallel_repcnld.arrays import Array

FEWEST_DRAWS = 8  # an ESS needs four in each half of a single chain


@dataclass(frozen=True)
class Estimate:
    """NaN marks what the draws cannot tell."""

    name: str
    mean: float = math.nan
    sd: float = math.nan
    q05: float = math.nan
    q50: float = math.nan
    q95: float = math.nan
    mcse_mean: float = math.nan
    mcse_sd: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    r_hat: float = math.nan
    ess_paper: float = math.nan
    stray: float = math.nan  # these three are those of mixing.Agreement
    drift: float = math.nan
    gap: float = math.nan


def moments(name: str, draws: Array) -> Estimate:
    """All that can be said of draws that are no chain."""
    if not draws.size or not np.isfinite(draws).all():
        return Estimate(name)
    origin, unit, scaled = _scaled(draws)
    sd = unit * float(scaled.std(ddof=1)) if draws.size > 1 else math.nan
    # np.quantile would take most of the time for thousands of parameters.
    places = np.multiply([0.05, 0.5, 0.95], draws.size - 1)
    quantiles = np.interp(places, np.arange(draws.size), np.sort(draws, axis=None)).tolist()
    return Estimate(name, origin + unit * float(scaled.mean()), sd, *quantiles)


def _scaled(draws: Array) -> tuple[float, float, Array]:
    """Squares would lose a small spread about a large mean."""
    origin, unit = float(draws.flat[0]), float(np.ptp(draws)) or 1.0
    return origin, unit, np.ascontiguousarray((draws - origin) / unit)


def estimate(name: str, draws: Array) -> Estimate:
    """From draws shaped (chain, draw)."""
    plain = moments(name, draws)
    if math.isnan(plain.mean) or draws.shape[1] < FEWEST_DRAWS or not varies(draws):
        return plain
    (_, unit, scaled), sd = _scaled(draws), plain.sd
    squares: Array = np.square(scaled - scaled.mean())
    with np.errstate(all="ignore"):
        return replace(
            plain,
            mcse_mean=sd / math.sqrt(effective_size(scaled)),
            mcse_sd=unit * math.sqrt(squares.var() / squares.mean() / effective_size(squares)) / 2,
            ess_bulk=effective_size(mixing.normal_scores(mixing.without_middle(scaled))),
            ess_tail=min(
                effective_size((draws <= each).astype(float)) for each in (plain.q05, plain.q95)
            ),
            ess_paper=draws.size / integrated_time(autocorrelation(scaled)),
            **mixing.of_ranks(_two_or_more(scaled))._asdict(),
        )


def estimate_each(series: Iterable[tuple[str, Array]]) -> list[Estimate]:
    return [estimate(name, draws) for name, draws in series]


def indicator_mixing(draws: Array) -> tuple[float, float, float]:
    """The ESS, R-hat and drift of zeros and ones, whose ranks would tell nothing more."""
    if draws.shape[1] < FEWEST_DRAWS or not varies(draws):
        return math.nan, math.nan, math.nan
    with np.errstate(all="ignore"):
        found = mixing.of_values(_two_or_more(draws) / draws.std())
        return effective_size(draws), found.r_hat, found.drift


def _two_or_more(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half)
