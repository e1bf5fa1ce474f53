"""Whether two results rest on the same readings. Their order and their noise may differ."""

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.wording import one_line
from parallel_repcnld.storage.result import Result

ROUNDING = 1e-4  # of the noise, or of the readings' range if that is smaller
LABEL_ROUNDING = 1e-6  # of the largest time or coordinate
KINDS = {"values": "is", "times": "has the time", "points": "lies at"}
Order = NDArray[np.intp]


class DifferentData(Exception):
    """Its text names the first difference."""


def matching_order(first: Result, second: Result) -> Order:
    """For each reading of the first, the index of the same one in the second."""
    if first.observations != second.observations:
        raise DifferentData(_unequal_counts(first, second))
    as_given = np.arange(first.observations)
    kinds = [kind for kind in KINDS if _shape(first, kind) == _shape(second, kind) is not None]
    if not (difference := _first_difference(first, second, as_given, kinds)):
        return as_given
    ranks = [
        np.lexsort(np.column_stack([each.observed[k] for k in kinds]).T) for each in (first, second)
    ]
    order = ranks[1][ranks[0].argsort()]
    if _first_difference(first, second, order, kinds):
        raise DifferentData(difference)
    return order


def _shape(result: Result, kind: str) -> tuple[int, ...] | None:
    return result.observed[kind].shape if kind in result.observed else None


def _first_difference(first: Result, second: Result, order: Order, kinds: list[str]) -> str:
    for kind in kinds:
        own, other = first.observed[kind], second.observed[kind][order]
        tolerance = LABEL_ROUNDING * abs(own).max()
        if kind == "values":
            noise = np.minimum(first.observed["noise_sd"], second.observed["noise_sd"][order])
            tolerance = ROUNDING * np.minimum(noise, np.ptp(own) or abs(own).max())
        if len(unlike := np.unique(np.nonzero(abs(own - other) > tolerance)[0])):
            index, more = int(unlike[0]), len(unlike) - 1
            return (
                f"{_name(first, index)} {KINDS[kind]} {own[index].tolist()} in {first.path}, and "
                f"{other[index].tolist()} in {second.path}"
            ) + f", and {more:,} more differ" * (more > 0)
    return ""


def _unequal_counts(first: Result, second: Result) -> str:
    fewer, more = sorted((first, second), key=lambda each: each.observations)
    text = f"{more.path} has {more.observations:,} readings, and {fewer.path} has "
    if not fewer.observations:
        return text + "none, as its model gives a potential"
    extra = np.flatnonzero(~np.isin(more.observed["values"], fewer.observed["values"]))
    lacks = f", without {_name(more, int(extra[0]))}" if len(extra) else ""
    return f"{text}{fewer.observations:,}{lacks}"


def _name(result: Result, index: int) -> str:
    places = result.observed.get("places")
    return f"reading {index + 1}" + ("" if places is None else f" ({one_line(places[index])})")
