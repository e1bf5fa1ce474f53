"""One parameter's moments and quantiles, and how far its draws can be trusted."""

import functools
import importlib
import math
import os
import tempfile
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parallel_repcnld.analysis.autocorrelation import autocorrelation, integrated_time, varies
from parallel_repcnld.arrays import Array

FEWEST_DRAWS = 8  # ArviZ needs four in each half of a single chain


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


def estimate(name: str, draws: Array) -> Estimate:
    """From draws shaped (chain, draw)."""
    if not draws.size or not np.isfinite(draws).all():
        return Estimate(name)
    draws = np.ascontiguousarray(draws)
    sd = float(draws.std(ddof=1)) if draws.size > 1 else math.nan
    quantiles = np.quantile(draws, [0.05, 0.5, 0.95]).tolist()
    plain = Estimate(name, float(draws.mean()), sd, *quantiles)
    # ArviZ gives a constant chain the largest ESS that there is.
    if draws.shape[1] < FEWEST_DRAWS or not varies(draws):
        return plain
    arviz = _arviz()
    half = draws.shape[1] // 2
    compared = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
    with np.errstate(all="ignore"):
        return replace(
            plain,
            mcse_mean=_number(arviz.mcse(draws, method="mean")),
            mcse_sd=_number(arviz.mcse(draws, method="sd")),
            ess_bulk=_number(arviz.ess(draws, method="bulk")),
            ess_tail=_number(arviz.ess(draws, method="tail")),
            r_hat=_number(arviz.rhat(compared)),
            ess_paper=draws.size / integrated_time(autocorrelation(draws)),
        )


def _number(value: Any) -> float:
    """With Numba installed, ArviZ returns some numbers as arrays of one."""
    return float(np.asarray(value).item())


@functools.cache
def _arviz() -> Any:
    """Imported late because that takes seconds, and quietly because it announces its next API."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            return _arviz_with_temporary_cache()


def _arviz_with_temporary_cache() -> Any:
    """The import writes to the user's cache, which is read-only on many compute nodes."""
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        try:
            return importlib.import_module("arviz")
        finally:
            del os.environ["XDG_CACHE_HOME"]
            if before is not None:
                os.environ["XDG_CACHE_HOME"] = before
