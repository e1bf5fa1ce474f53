"""The fields that [parameters] puts at the user's own points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.priors import is_field
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.fields.field_map import FieldMap
from parallel_repcnld.inference.fields.law import FieldLaw
from parallel_repcnld.inference.fields.points import tiling
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.inputs.points import read_points

FLAT = 1e-6  # of their box's volume


class PointField(NamedTuple):
    law: FieldLaw
    points: Array
    volumes: Array | None  # as the user gave them

    def map(self) -> FieldMap:
        return FieldMap(self.law, self.points, own=self.points)

    def constants(self) -> dict[str, Labelled]:
        prefix = f"{self.law.name}__"
        found: dict[str, Labelled] = {
            f"{prefix}points": ((f"{prefix}point", f"{prefix}axis"), self.points)
        }
        if self.law.regions:
            volumes = tiling(self.points).volumes if self.volumes is None else self.volumes
            sides = np.ptp(self.points, axis=0)
            if self.volumes is None and volumes.sum() < FLAT * sides[sides > 0].prod():
                raise InputError(
                    f"The points of {self.law.name} lie on a slanting line or plane, so its "
                    "regions cannot be measured. Give each point's length or area as volumes."
                )
            found[f"{prefix}volumes"] = (f"{prefix}point",), volumes
        return found


def point_fields(config: Config) -> dict[str, PointField]:
    entries = config.parameters.entries
    return {name: _field(name, entry) for name, entry in entries.items() if is_field(entry)}


def _field(name: str, entry: Mapping[str, Any]) -> PointField:
    points = _numbers(name, entry, "points")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(
            f"parameters.{name}.points has shape {points.shape}. Give a row for each point, with "
            "its one to three coordinates and no other column."
        )
    if len(distinct := np.unique(points, axis=0)) < 2:
        raise InputError(
            f"parameters.{name}.points holds fewer than two different points. Give a row for each "
            'value that the model takes, or use prior = "normal".'
        )
    volumes = _numbers(name, entry, "volumes") if "volumes" in entry else None
    if volumes is not None:
        if volumes.shape not in ((), (len(points),)) or volumes.min() < 0:
            raise InputError(
                f"parameters.{name}.volumes must be one number, or one for each of the "
                f"{len(points):,} points, and not negative. It has shape {volumes.shape}."
            )
        volumes = np.full(len(points), volumes)
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    return PointField(FieldLaw.of(name, entry, box, distinct), points, volumes)


def _numbers(name: str, entry: Mapping[str, Any], key: str) -> Array:
    if isinstance(entry[key], str):
        return (read_points if key == "points" else read_array)(Path(entry[key]))
    try:
        if np.isfinite(values := np.array(entry[key], float)).all():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"parameters.{name}.{key} has a missing value, text, or rows that differ in length. Give "
        "finite numbers, as many in each row."
    )
