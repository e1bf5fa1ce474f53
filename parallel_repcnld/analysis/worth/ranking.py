"""`worth`: candidate readings, by the share of a forecast's variance that each would remove."""

import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from parallel_repcnld.analysis.statistics.predictions import effective_draws
from parallel_repcnld.analysis.wording import strict
from parallel_repcnld.analysis.worth.choosing import Chooser
from parallel_repcnld.analysis.worth.regression import Regression
from parallel_repcnld.arrays import Array, real
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.storage import predictions

FEWEST_DRAWS, FEWEST_EFFECTIVE = 40, 15
# Under no worth, share / error is under half a standard normal. A wrong call is to be this rare.
FALSE_ALARM, HALF = 0.001, 0.5
SILENCE_SECONDS = 8.0
USUAL_CHOICE = 3


@dataclass(frozen=True)
class Ranking:
    """A candidate is a reading, or a group of them. Arrays have an entry for each."""

    of: str
    names: list[str]
    share: Array  # of the variance, that it is expected to remove
    error: Array
    beats_chance: NDArray[np.bool_]  # given how many candidates there are
    chosen: NDArray[np.intp]  # the best few together, in the order in which they add most
    together: Array  # the share of the first of those, of the first two, …
    together_error: Array
    points: Array | None
    sd: float  # of the forecast, now
    draws: int
    remarks: list[str]

    def to_dict(self) -> dict[str, Any]:
        own = ((each.name, getattr(self, each.name)) for each in fields(self))
        return strict({k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in own})

    def plot(self, path: str | Path | None = None) -> Any:
        """The candidates on a map, as a Matplotlib figure. It is saved if a `path` is given."""
        from parallel_repcnld.analysis.worth.map import draw

        if self.points is None:
            raise InputError("These candidates have no places. Give worth() their points.")
        figure = draw(self.of, self.points, self.share, self.error, self.chosen)
        if path is not None:
            figure.savefig(path, dpi=130)
        return figure


def worth(
    later: Any,
    of: str,
    noise_sd: ArrayLike | None = None,
    choose: int | None = None,
    *,
    groups: str | ArrayLike | None = None,
    among: str | Sequence[str] | None = None,
    points: ArrayLike | None = None,
    progress: bool = True,
) -> Ranking:
    """Ranks the readings of `later`, which is what `predict` returns, or its file.

    `of` is a quantity or a parameter, or one entry as "head[3]". `noise_sd` is one number or one
    for each reading, by default the run's. `groups` has a label for each reading, or is "place" or
    "group" for those of the sensors. `among` takes quantities in place of the readings, by names
    with wildcards. `choose` is how many to pick together, by default three.
    """
    if isinstance(later, str | Path):
        later = predictions.unpacked(predictions.read(Path(later)))
    forecast = _forecast(later, of)
    names, readings = _candidates(later, among)
    if points is None and among is None:
        axes = [later[f"reading_{axis}"].values for axis in "xyz" if f"reading_{axis}" in later]
        points = np.column_stack(axes) if axes else None
    places = None if points is None else _for_each(points, names, "points").reshape(len(names), -1)
    sd = _noise(later, noise_sd, names, among is None)
    is_known = np.asarray(np.isfinite(forecast).all(axis=1))
    is_ever = np.isfinite(readings).any(axis=0)
    is_known &= np.isfinite(readings[:, is_ever]).all(axis=1)
    remarks = _remarks(later, is_known)
    forecast, readings = forecast[is_known], np.nan_to_num(readings[is_known])
    _check_draws(forecast, of)
    names, members = _grouped(later, groups, names, places)
    choose = min(USUAL_CHOICE, len(names)) if choose is None else choose
    if not 0 <= choose <= len(names):
        raise InputError(f"Cannot choose {choose} of {len(names):,} candidates. Choose fewer.")
    scaled = (readings - readings.mean(axis=0)) / np.maximum(
        sd, 1e-7 * readings.std(axis=0) + 1e-300
    )
    chooser = Chooser(Regression(_leading(forecast)), scaled, members)
    found, said_at = [], monotonic()
    for number in range(len(names)):
        found.append(chooser.share([number]))
        if progress and monotonic() > said_at + SILENCE_SECONDS:
            said_at = monotonic()
            print(f"{number:,} of {len(names):,} candidates judged", file=sys.stderr, flush=True)
    share, error = np.transpose(found)
    chosen = chooser.best(choose) if choose else ()
    together = np.reshape([chooser.share(chosen[: n + 1]) for n in range(choose)], (-1, 2)).T
    beats_chance = share > -HALF * ndtri(FALSE_ALARM / 2 / len(names)) * error
    if not beats_chance.any():
        remarks.append("No candidate alone is worth more than chance would make it seem.")
    if later.attrs.get("answer") == "ensemble":
        warnings.warn(remarks[0], stacklevel=2)
    return Ranking(
        of,
        names,
        share,
        error,
        beats_chance,
        np.array(chosen, np.intp),
        together[0],
        together[1],
        None if places is None else np.array([places[each].mean(axis=0) for each in members]),
        float(np.sqrt(forecast.var(axis=0, ddof=1).sum())),
        len(forecast),
        remarks,
    )


def _by_draw(later: Any) -> list[str]:
    return [
        str(name)
        for name, e in later.variables.items()
        if "draw" in e.dims and name not in ("draw", "run_draw", "run_chain")
    ]


def _forecast(later: Any, of: str) -> Array:
    name, index = of, ""
    if of not in later.variables and (found := re.fullmatch(r"(.+)\[([\d\s,]+)\]", of)):
        name, index = found.groups()
    if name not in later.variables or "draw" not in later[name].dims:
        raise InputError(
            f"The predictions have no quantity {name}. {nearest(name, _by_draw(later))} To add "
            "one, predict with a model whose quantities() has it."
        )
    values = later[name].transpose("draw", ...).values
    try:
        values = values[(slice(None), *map(int, re.findall(r"\d+", index)))]
    except IndexError:
        raise InputError(f"{name} has the shape {values.shape[1:]}. Count {of} from 0.") from None
    return real(values).reshape(len(values), -1)


def _leading(forecast: Array) -> Array:
    """Of many entries, the principal components that hold nearly all their variance."""
    if forecast.shape[1] == 1:
        return forecast
    left, sizes, _ = np.linalg.svd(forecast - forecast.mean(axis=0), full_matrices=False)
    count = 1 + np.searchsorted(np.cumsum(sizes**2), 0.999 * np.sum(sizes**2))
    return np.asarray((left * sizes)[:, :count])


def _candidates(later: Any, among: str | Sequence[str] | None) -> tuple[list[str], Array]:
    if among is not None:
        patterns = [among] if isinstance(among, str) else among
        known = [name for name in _by_draw(later) if later.variables[name].ndim == 1]
        if not (names := [e for e in known if any(fnmatchcase(e, one) for one in patterns)]):
            raise InputError(
                f"No quantity matches {', '.join(patterns)}. {nearest(patterns[0], known)}"
            )
        return names, np.column_stack([later.variables[name].values for name in names])
    if "prediction" not in later:
        raise InputError("The model predicts no readings. Name quantities with --among.")
    readings = later["prediction"].transpose("draw", ...).values
    labels = later["reading_name"].values if "reading_name" in later else range(readings.shape[1])
    return list(map(str, labels)), readings


def _noise(later: Any, given: ArrayLike | None, names: list[str], may_be_run_s: bool) -> Array:
    if given is None and not (may_be_run_s and "reading_noise_sd" in later):
        raise InputError("The candidates' noise is not known. Give it with --noise-sd.")
    given = later["reading_noise_sd"].values if given is None else given
    sd = _for_each(np.full(len(names), given) if np.ndim(given) == 0 else given, names, "noise_sd")
    if sd.ndim != 1 or sd.min() < 0:
        raise InputError("noise_sd must not be negative. Give one number, or one for each reading.")
    return sd


def _for_each(given: ArrayLike, names: list[str], what: str) -> Array:
    if len(values := np.atleast_1d(real(given))) != len(names) or not np.isfinite(values).all():
        raise InputError(
            f"{what} has {len(values):,} entries for {len(names):,} readings. Give a finite one "
            "for each."
        )
    return values


def _grouped(
    later: Any, groups: Any, names: list[str], places: Array | None
) -> tuple[list[str], list[NDArray[np.intp]]]:
    """In the order in which they first appear."""
    if groups is None:
        return names, list(np.arange(len(names))[:, None])
    if isinstance(groups, str):
        known = {"group": later["reading_group"].values} if "reading_group" in later else {}
        if places is not None:
            known["place"] = [", ".join(f"{x:.12g}" for x in each) for each in places]
        if groups not in known:
            raise InputError(
                f"These readings have no {groups}. Give their sensors one, or give labels."
            )
        groups = known[groups]
    if len(labels := list(map(str, np.asarray(groups).tolist()))) != len(names):
        raise InputError(
            f"groups has {len(labels):,} labels for {len(names):,} readings. Give one for each."
        )
    members: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        members.setdefault(label, []).append(index)
    return list(members), list(map(np.array, members.values()))


def _remarks(later: Any, is_known: NDArray[np.bool_]) -> list[str]:
    found = []
    if later.attrs.get("answer") == "ensemble":
        found.append("These shares are approximate: the draws are those of the run's ensemble.")
    if not is_known.all():
        found.append(
            f"{np.sum(~is_known):,} of {len(is_known):,} draws lack a value, and are left out."
        )
    return found


def _check_draws(forecast: Array, of: str) -> None:
    if len(forecast) >= FEWEST_DRAWS and not np.ptp(forecast, axis=0).any():
        raise InputError(f"{of} is the same in every draw, so nothing can narrow it. Name another.")
    widest = forecast[:, forecast.var(axis=0).argmax()] if len(forecast) else np.zeros(0)
    if len(forecast) < FEWEST_DRAWS or effective_draws(widest) < FEWEST_EFFECTIVE:
        raise InputError(
            f"{of} has {len(forecast):,} draws, worth {effective_draws(widest):.0f} independent "
            f"ones. That is too few: a share needs {FEWEST_DRAWS} and {FEWEST_EFFECTIVE}. Predict "
            "with more --draws, from a longer run if need be."
        )
