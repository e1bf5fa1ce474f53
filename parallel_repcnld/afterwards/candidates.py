"""Sensors at which nothing has been read yet, from an array or a table."""

from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.inputs.tables.column_names import role_of
from parallel_repcnld.inputs.tables.formats import read_table
from parallel_repcnld.inputs.variables.files import split_name
from parallel_repcnld.problems.readings import Readings


def candidates(given: Any) -> Readings:
    groups = None
    if isinstance(given, str | Path):
        given, groups = _read(*split_name(Path(given)))
    sensors = given if isinstance(given, Sensors) else Sensors(given)
    count = len(sensors.points)
    places = sensors.places or [f"sensor {number}" for number in range(count)]
    labels = np.array(groups or ["data"] * count)
    return Readings(np.zeros(count), labels, places, np.ones(count, bool), sensors=sensors)


def _read(path: Path, dataset: str | None) -> tuple[Sensors, list[str] | None]:
    table = read_table(path, dataset=dataset)
    places = list(map(table.place, range(table.height)))
    if table.names is None and table.width <= 3:
        return Sensors(table.numbers(), None, places), None
    columns = {role_of(name): index for index, name in enumerate(table.names or [])}
    axes = [axis for axis in "xyz" if axis in columns]
    if not (axes or "time" in columns) or not "xyz".startswith("".join(axes)):
        raise InputError(
            f"{table.header_place}: the sensors have no coordinates. Head the columns x, y, z, "
            "time and group, as far as they apply."
        )
    points = table.numbers([columns[axis] for axis in axes]) if axes else None
    times = table.numbers([columns["time"]]) if "time" in columns else None
    groups = table.text(columns["group"]) if "group" in columns else None
    return Sensors(points, times, places), groups
