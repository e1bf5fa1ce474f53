"""The fields that [parameters] puts at the user's own points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.priors import is_field, size_of
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.fields import choice
from parallel_repcnld.inference.fields.field_map import FieldMap
from parallel_repcnld.inference.fields.law import FieldLaw
from parallel_repcnld.inference.fields.points import tiling
from parallel_repcnld.inference.fields.wave_law import WaveLaw
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.inputs.points import read_points
from parallel_repcnld.runtime import problem_warnings

SAME_POINT = 1e-6  # of the median length, or of the field's extent if that is less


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
        if self.law.regions and self.volumes is None:
            cells = tiling(self.points)
            found[f"{prefix}volumes"] = (f"{prefix}point",), cells.volumes
            found[f"{prefix}dimension"] = ("scalar",), np.array([cells.dimension])
        elif self.law.regions and self.volumes is not None:
            found[f"{prefix}volumes"] = (f"{prefix}point",), self.volumes
        return found

    def is_at(self, points: Array) -> bool:
        """But for rounding."""
        scales = np.minimum(np.ptp(self.points, axis=0).max(), self.law.on_every_axis())
        slack = SAME_POINT * scales + 4 * np.spacing(abs(self.points))
        return self.points.shape == points.shape and bool(
            (abs(self.points - points) <= slack).all()
        )


def point_fields(config: Config, saved: Mapping[str, PointField]) -> dict[str, PointField]:
    """Those that a run has `saved` keep their bases."""
    entries = {name: each for name, each in config.parameters.entries.items() if is_field(each)}
    found = {name: _field(name, entry, saved.get(name)) for name, entry in entries.items()}
    if found and not saved and isinstance(start := config.sampler.start, list):
        return _fitting_start(config, found, len(start))
    return found


def _fitting_start(
    config: Config, found: dict[str, PointField], size: int
) -> dict[str, PointField]:
    """A start from an earlier release lists the weights of waves, so its fields keep those."""
    entries = config.parameters.entries
    size -= sum(size_of(each) or 1 for name, each in entries.items() if name not in found)
    try:
        waves = {
            name: each._replace(law=choice.waves_at(name, entries[name], each.points))
            for name, each in found.items()
        }
    except InputError:
        return found
    return min(found, waves, key=lambda one: abs(size - sum(x.law.size for x in one.values())))


def points_of(name: str, entry: Mapping[str, Any]) -> Array:
    points = _numbers(name, entry, "points")
    return points[:, None] if points.ndim == 1 else points


def _field(name: str, entry: Mapping[str, Any], saved: PointField | None) -> PointField:
    points = points_of(name, entry)
    if (size := entry.get("size", len(points))) != len(points):
        raise InputError(
            f"parameters.{name} has {len(points):,} points for the {size:,} adjustable parameters "
            "of its group. Give one point for each, in the control file's order."
        )
    entry = {key: each for key, each in entry.items() if key != "size"}
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(
            f"parameters.{name}.points has shape {points.shape}. Give a row for each point, with "
            "its one to three coordinates and no other column."
        )
    if not (points != points[:1]).any():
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
    if saved and saved.is_at(points):
        return PointField(
            choice.law_as_before(saved.law, entry, saved.points), saved.points, volumes
        )
    law = choice.law_at(name, entry, points)
    if "modes" in entry and isinstance(law, WaveLaw) and (text := law.wrong_steps(points)):
        problem_warnings.warn(text)
    return PointField(law, points, volumes)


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
