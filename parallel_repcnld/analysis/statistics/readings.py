"""A result's readings: their labels, and how to lay them out in series."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.wording import one_line, with_units
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

MOST_SERIES = 12
FEWEST_IN_SERIES = 3
PART = "column_complex_part"


class Data(NamedTuple):
    """The readings of a problem that has no result yet, as a result would hold them."""

    observed: dict[str, NDArray[Any]]
    readings: dict[str, Any]
    observations: int


class Arrangement(NamedTuple):
    axis: str
    positions: Array  # of every reading along it
    series: dict[str, NDArray[np.intp]]  # by title: the readings, in rising position
    is_ordered: bool  # by something physical, and not just by the readings' numbers


def are_complex(result: Result | Data) -> bool:
    """Each is then stored as two: its real part, and its imaginary one."""
    return PART in result.observed


def value_label(result: Result | Data) -> str:
    name = result.readings.get("name", "value")
    return with_units("reading" if name == "value" else name, _units(result, "value"))


def column_label(result: Result | Data, column: str) -> str:
    return with_units(column, _units(result, column))


def arrange(result: Result | Data) -> Arrangement:
    """Along time if that varies, or else along any one column; the others tell the series apart."""
    columns = _varying_columns(result)
    numeric = [name for name, values in columns.items() if values.dtype.kind in "iuf"]
    by_length = sorted(numeric, key=lambda name: (name != "time", -len(set(columns[name]))))
    groups = {name: each for name, each in columns.items() if name in ("group", "complex_part")}
    for axis in by_length:
        rest = {name: values for name, values in columns.items() if name != axis}
        positions = columns[axis].astype(float)
        # One series may wander through other columns, but not over a plane or between sensors.
        is_a_line = not rest.keys() & {"x", "y", "z"}
        for keys in [rest, groups] if is_a_line else [rest]:
            series = _split(result, keys, positions)
            distinct = sum(len(set(positions[each])) for each in series.values())
            if series and distinct >= max(FEWEST_IN_SERIES * len(series), 0.6 * len(positions)):
                return Arrangement(column_label(result, axis), positions, series, True)
    numbers = (1 + np.arange(result.observations) // (1 + are_complex(result))).astype(float)
    parts = {name: values for name, values in groups.items() if name != "group"}
    series = _split(result, groups, numbers) or _split(result, parts, numbers)
    return Arrangement("number of the reading", numbers, series, False)


def _varying_columns(result: Result | Data) -> dict[str, NDArray[Any]]:
    observed = result.observed
    stored = {"groups": "group", "times": "time", **result.readings.get("columns", {})}
    columns = {name: observed[key] for key, name in stored.items() if key in observed}
    columns |= dict(zip("xyz", observed.get("points", np.zeros((0, 0))).T, strict=False))
    return {name: values for name, values in columns.items() if (values != values[0]).any()}


def _split(
    result: Result | Data, keys: dict[str, NDArray[Any]], positions: Array
) -> dict[str, NDArray[np.intp]]:
    """Empty if there would be too many."""
    members: dict[tuple[Any, ...], list[int]] = {}
    for index in range(len(positions)):
        members.setdefault(tuple(values[index] for values in keys.values()), []).append(index)
        if len(members) > MOST_SERIES:
            return {}
    series: dict[str, NDArray[np.intp]] = {}
    for key, indices in members.items():
        title = ", ".join(_term(result, *each) for each in zip(keys, key, strict=True))
        title += f" ({len(series) + 1})" * (title in series)
        series[title] = np.array(indices)[np.argsort(positions[indices], kind="stable")]
    return series


def _term(result: Result | Data, name: str, value: Any) -> str:
    if isinstance(value, str):
        return one_line(value)
    return one_line(f"{name} = {value:.7g} {_units(result, name) or ''}")


def _units(result: Result | Data, column: str) -> str | None:
    units: dict[str, str] = result.readings.get("units", {})
    return units.get(column)
