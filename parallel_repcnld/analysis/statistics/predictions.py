"""Intervals and Monte Carlo errors for draws that stand chain after chain in one series."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from parallel_repcnld.analysis.statistics.autocorrelation import effective_size, varies
from parallel_repcnld.analysis.statistics.estimates import FEWEST_DRAWS, moments
from parallel_repcnld.arrays import Array


def each_entry(
    values: Mapping[str, Array], packs: Mapping[str, list[str]]
) -> Iterator[tuple[str, Array]]:
    for name, each in values.items():
        for flat, index in enumerate(np.ndindex(each.shape[1:])):
            label = f"{name}[{', '.join(map(str, index))}]" if index else name
            yield packs[name][flat] if name in packs else label, each[(slice(None), *index)]


def effective_draws(series: Array) -> float:
    """Chains that disagree count as a long correlation."""
    if len(series) < FEWEST_DRAWS or not varies(series[None]):
        return float(len(series))
    return min(effective_size((series - series[0])[None] / np.ptp(series)), len(series))


def mean_error(series: Array) -> float:
    return float(series.std(ddof=1) / math.sqrt(effective_draws(series)))


def described(name: str, series: Array) -> dict[str, Any]:
    """Of the draws that have a value."""
    known = series[np.isfinite(series)]
    found, ess = moments(name, known), effective_draws(known)
    errors = [math.nan] * 2
    if len(known) > 1:  # an end of the interval is uncertain by so large a share of the draws
        reach = np.add.outer([0.05, 0.95], np.array([-1, 1]) * math.sqrt(0.05 * 0.95 / ess))
        ends = np.interp(reach * (len(known) - 1), np.arange(len(known)), np.sort(known))
        errors = (np.ptp(ends, axis=1) / 2).tolist()
    return {
        **{key: getattr(found, key) for key in ("name", "mean", "sd", "q05", "q50", "q95")},
        "mcse_mean": found.sd / math.sqrt(ess) if ess else math.nan,
        "mcse_q05": errors[0],
        "mcse_q95": errors[1],
        "ess": ess,
        "missing": len(series) - len(known),
    }
