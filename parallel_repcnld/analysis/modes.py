"""How the draws are shared among the modes that the survey and warm-up found."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.estimates import indicator_mixing
from parallel_repcnld.analysis.findings import ModeShare, Search
from parallel_repcnld.storage.result import Result

MOST_DRAWN = 12


def read_search(result: Result) -> Search | None:
    if not (survey := result.survey):
        return None
    moves = list(dict.fromkeys(survey["moves"]))
    return Search(survey["descents"], survey["unfinished"], survey["is_open"], moves)


def labels(result: Result, window: slice) -> NDArray[np.int64]:
    """As (chain, draw): the index of each draw's mode in the survey's list, or −1."""
    own = result.read("sample_stats/mode", draws=window)
    tables = result.survey["labels"] if result.survey else [[]] * result.chains
    return np.array([np.array([*table, -1])[row] for table, row in zip(tables, own, strict=True)])


def most_visited(result: Result, labels: NDArray[np.int64]) -> list[int]:
    """The numbers, from 1, of the modes to draw. None unless several are known."""
    if not result.survey or len(result.survey["modes"]) < 2:
        return []
    indices, counts = np.unique(labels[labels >= 0], return_counts=True)
    return sorted((1 + indices[np.argsort(-counts)[:MOST_DRAWN]]).tolist())


def measure_modes(result: Result, window: slice) -> list[ModeShare]:
    """Empty if no mode is known."""
    if not result.survey:
        return []
    found, known = labels(result, window), result.survey["modes"]
    modes = [
        _measure(
            found == index,
            mode["weight"],
            mode["energy"],
            sum(index in table for table in result.survey["labels"]),
        )
        for index, mode in enumerate(known)
    ]
    if len(modes) == 1:
        return [replace(modes[0], mcse=0.0 * modes[0].share)]
    # A mode that no chain entered or left has no ESS of its own, and yet its share is not exact.
    slowest = min((mode.ess for mode in modes if mode.ess > 0), default=math.nan)
    slowest = float(np.fmin(slowest, _energy_ess(result, window)))
    return [replace(mode, mcse=_error(mode, slowest, result.chains)) for mode in modes]


def screens_by_coarse(result: Result) -> list[bool]:
    """For each chain, whether it runs delayed acceptance. Warm-up may have dropped that."""
    if not result.survey:
        return [bool(result.plan["delayed_acceptance"])] * result.chains
    return ["on the coarse model" in text for text in result.survey["moves"]]


def follows_ridge(result: Result) -> bool:
    moves = result.survey["moves"] if result.survey else [result.plan.get("move", "")]
    return any(text.startswith("ridge") for text in moves)


def _measure(is_in: NDArray[np.bool_], weight: float, energy: float, chains: int) -> ModeShare:
    share = float(is_in.mean()) if is_in.size else math.nan
    visits = int(is_in[:, :1].sum() + (is_in[:, 1:] & ~is_in[:, :-1]).sum())
    ess, r_hat = indicator_mixing(is_in.astype(float))
    return ModeShare(share, math.nan, weight, energy, visits, ess, r_hat, chains)


def _energy_ess(result: Result, window: slice) -> float:
    energy = result.read("sample_stats/energy", draws=window)
    return indicator_mixing(1.0 * (energy < np.median(energy)))[0] if energy.size else math.nan


def _error(mode: ModeShare, slowest: float, chains: int) -> float:
    ess = mode.ess
    if not ess > 0:
        ess = slowest if mode.share in (0, 1) else chains
    # Laplace's rule of succession, so that a few visits do not make a share look exact.
    chance = (mode.share * ess + 1) / (ess + 2)
    return math.sqrt(chance * (1 - chance) / ess)
