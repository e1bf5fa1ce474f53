"""Every kind of field in a result, as a map from ξ to its values at any points."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_repcnld.analysis.statistics import draws
from parallel_repcnld.analysis.statistics.answer import answer_of
from parallel_repcnld.arrays import Array, real
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.fields import field_map
from parallel_repcnld.inference.fields.law import FieldLaw
from parallel_repcnld.inference.fields.wave_law import WaveLaw
from parallel_repcnld.inference.priors.cosine_series import MARGIN, field_at, wall_distance
from parallel_repcnld.inference.priors.karhunen_loeve import multilinear
from parallel_repcnld.storage.fields import StoredField
from parallel_repcnld.storage.result import EnsembleResult, Result

MOST_DRAWS = 1000
ROUNDING = 1e-6  # of the longest side


@dataclass(frozen=True)
class Source:
    """Unless it is `stored`, its `constants` hold its modes on a grid, or its cosine series."""

    name: str  # empty if it has none
    span: slice  # of ξ
    constants: dict[str, Array]  # less the prefix of its name
    stored: StoredField | None = None

    @property
    def law(self) -> FieldLaw | None:
        return self.stored.place.law if self.stored else None

    @property
    def lengths(self) -> Array | None:
        """On each axis: the stated one, or its prior's median."""
        if law := self.law:
            return law.on_every_axis()
        return self.constants.get("field_lengths")

    @property
    def share(self) -> float | None:
        """Of the variance, in its modes at those lengths."""
        if isinstance(law := self.law, WaveLaw) and not law.remainder:
            return min(law.share(law.lengths(law.typical)), 1.0)
        if law:
            return 1.0
        return float(self.constants["field_share"][0]) if "field_share" in self.constants else None

    @property
    def box(self) -> Array | None:
        """Where its modes hold, as (axis, 2). None if it has a distribution everywhere."""
        own = self.constants
        if "series_size" in own:
            inset = wall_distance(own["series_smoothness"][0], own["series_lengths"])
            return own["series_walls"] + np.outer(inset, [1, -1])
        if isinstance(self.law, WaveLaw):
            return _widened(np.array(self.law.box))
        if self.law:
            return None
        grids = [own[key] for x in "xyz" if (key := f"field_grid_{x}") in own]
        return _widened(np.array([each[[0, -1]] for each in grids]))

    def values_at(self, points: Array | None) -> Callable[[Array], Array]:
        """Maps rows of its own ξ to rows of values. A stored field has points of its own."""
        own = self.constants
        if self.stored and points is not None:
            return partial(_values_elsewhere, self.stored, points)
        if self.stored:
            field = self.stored.map
            return lambda rows: np.reshape(list(map(field.values, rows)), (len(rows), field.size))
        assert points is not None
        if "series_size" in own:
            return lambda rows: field_at(own, rows, points)
        between = multilinear([own[f"field_grid_{x}"] for x in "xyz"[: points.shape[1]]], points)
        modes = own["field_modes"].reshape(between.shape[1], -1)
        return lambda rows: own.get("field_mean", 0.0) + (between @ (modes @ rows.T)).T


def _values_elsewhere(stored: StoredField, points: Array, rows: Array) -> Array:
    found = np.empty((len(rows), len(points)))
    for index, field in stored.uncut_at(points, rows):
        found[index] = field_map.values_at(stored.place.law, field, rows[index])
    return found


def _widened(box: Array) -> Array:
    """A flat side gets room for rounding alone."""
    sides = np.ptp(box, axis=1)
    return box + np.outer(np.maximum(MARGIN * sides, ROUNDING * sides.max()), [-1, 1])


def sources(constants: Mapping[str, Array], stored: Sequence[StoredField]) -> list[Source]:
    found, with_laws = [], {each.name: each for each in stored}
    named = [key.removesuffix("__offset") for key in constants if key.endswith("__offset")]
    for name in dict.fromkeys(["", *named, *with_laws]):
        prefix = f"{name}__" if name else ""
        own = {
            key[len(prefix) :]: each for key, each in constants.items() if key.startswith(prefix)
        }
        if name in with_laws:
            found.append(Source(name, with_laws[name].place.span, own, with_laws[name]))
        elif own.keys() & {"series_size", "field_modes"}:
            start = int(own["offset"][0]) if name else 0
            size = own["series_size"][0] if "series_size" in own else own["field_modes"].shape[-1]
            found.append(Source(name, slice(start, start + int(size)), own))
    return found


class FieldDraws:
    """One field of a result. `points` are the user's, or the centres of the mesh's cells."""

    def __init__(self, result: Result, source: Source) -> None:
        self._result, self._source, own = result, source, source.constants
        self.answer = "ensemble" if isinstance(result, EnsembleResult) else "chains"
        mesh = result.constants
        self.points: Array = own.get("points", own.get("centres"))  # type: ignore[assignment]
        if self.points is None:
            self.points = mesh["mesh_points"][mesh["mesh_cells"].astype(int)].mean(axis=1)

    def draws(self, points: ArrayLike | None = None, most: int = MOST_DRAWS) -> Array:
        """Its values, as (chain, draw, point), in at most about `most` evenly spaced draws."""
        at = self.checked(points) if points is not None or not self._source.stored else None
        xi = self._xi(most)
        values = self._source.values_at(at)(xi.reshape(-1, xi.shape[2]))
        return values.reshape(*xi.shape[:2], values.shape[1])

    def probabilities(
        self, points: ArrayLike | None = None, most: int = MOST_DRAWS
    ) -> dict[str, Array]:
        """Of each region, by its name. Without `points` they are those of all draws."""
        if not ((stored := self._source.stored) and stored.measures):
            raise InputError(f"The field {self._source.name} has no regions. Use draws().")
        found: Any = stored.probabilities
        if points is not None:
            rows, law = np.vstack(list(self._xi(most))), stored.place.law
            fields = stored.uncut_at(self.checked(points), rows)
            found = sum(field_map.memberships_at(law, each) for _, each in fields) / len(rows)
        elif not self._result.draws:
            found = stored.map.memberships(self._xi(most)[0, 0])
        return dict(zip(stored.place.law.regions, found, strict=True))

    def _xi(self, most: int) -> Array:
        result, name = self._result, draws.whole_name(self._result)
        if not result.draws and (best := json.loads(result.attributes.get("best_fit") or "null")):
            what = "MAP estimate" if best.get("is_mode", True) else "best fit so far"
            warnings.warn(f"{result.path} has no draws yet, so this is its {what}.", stacklevel=3)
            return np.array(best["xi"])[None, None, self._source.span]
        if not result.draws:
            raise InputError(f"{result.path} has no draws yet. Continue it with --resume.")
        step = draws.stride(result, name, most)
        return result.read(name, self._source.span, draws=slice(None, None, step))

    def checked(self, points: ArrayLike | None) -> Array:
        try:
            given, axes = real(self.points if points is None else points), self.points.shape[1]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The points must be rows of numbers: {error}. Give them in the units of the "
                "field's own points, such as years, or days since its start."
            ) from None
        given = given[:, None] if given.ndim == 1 == axes else given
        if given.shape[1:] != (axes,) or not np.isfinite(given).all():
            raise InputError(
                f"The points have shape {given.shape}. Give a row of {axes} finite coordinates "
                "for each."
            )
        if points is not None:
            self._check_inside(given)
        return given

    def _check_inside(self, points: Array) -> None:
        if (box := self._source.box) is None:
            return
        lower, upper = box.T
        # A model sees its field all over its mesh, even where that sticks out of the field's box.
        mesh = self._result.constants.get("mesh_points")
        if mesh is not None and "points" not in self._source.constants:
            around = _widened(np.column_stack([mesh.min(axis=0), mesh.max(axis=0)]))
            lower, upper = np.minimum(lower, around[:, 0]), np.maximum(upper, around[:, 1])
        if len(outside := points[((points < lower) | (points > upper)).any(axis=1)]):
            sides = " × ".join(f"[{a:.7g}, {b:.7g}]" for a, b in zip(lower, upper, strict=True))
            raise InputError(
                f"{len(outside):,} of the points, such as {outside[0].tolist()}, lie outside "
                f"{sides}, where the field's basis says nothing. Check their units and the order "
                "of their axes, or leave them out."
            )


def read_field(path: str | Path, name: str | None = None) -> FieldDraws:
    """A field of a result file, to evaluate at any points. A lone field needs no name."""
    result = answer_of(Result(path))
    if isinstance(result, EnsembleResult):
        warnings.warn(f"These are approximate draws, from the ensemble of {path}.", stacklevel=2)
    found = {each.name: each for each in sources(result.constants, result.contents.fields)}
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        hint = nearest(name or "", found) if found else "Check the path."
        raise InputError(f"{path} has {f'no field {name}' if name else 'no lone field'}. {hint}")
    return FieldDraws(result, found[name])
