"""A result's fields, each with its posterior moments in every cell of the mesh."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parallel_repcnld.analysis.report.crop import Crop, box_to_show, cells_in
from parallel_repcnld.analysis.report.mesh import SHAPES, Mesh
from parallel_repcnld.analysis.report.scale import Scale
from parallel_repcnld.analysis.report.view import View, view_of
from parallel_repcnld.analysis.statistics.field_moments import of_draws, of_expansion, prior_sd
from parallel_repcnld.analysis.statistics.field_values import Source, sources
from parallel_repcnld.analysis.statistics.prior_draws import prior_of
from parallel_repcnld.analysis.wording import with_units
from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.storage.fields import StoredField
from parallel_repcnld.storage.result import Result

UNNAMED_TITLES = {"permeability": "log κ"}


class Wishes(NamedTuple):
    """For the maps. `above` is in the `scale`."""

    crop: Crop = None
    above: float | None = None
    scale: Scale | None = None


@dataclasses.dataclass(frozen=True)
class Field:
    source: Source
    title: str
    mesh: Mesh
    wells: Array
    values: dict[str, Array]  # by cell: "true" if known; given draws, "mean", "sd" and more
    draws_used: int
    by_mode: dict[int, Array]  # the mean in each of several modes, by its number from 1
    regions: dict[str, Array] = dataclasses.field(default_factory=dict)  # their probabilities
    box: Array | None = None  # that pictures show, if not the whole mesh
    wishes: Wishes = dataclasses.field(default_factory=Wishes)

    @property
    def name(self) -> str:
        return self.source.name

    @cached_property
    def view(self) -> View:
        return view_of(self.mesh, self.wells, self.box)

    def shown(self, values: Array) -> Array:
        """For each outline of the view."""
        if self.mesh.has_values_at_vertices:
            return np.asarray(values[self.mesh.cells[self.view.cells]].mean(axis=1))
        return values[self.view.cells]


def read_fields(result: Result, wishes: Wishes | None = None) -> list[Field]:
    found, prior, wishes = [], prior_of(result), wishes or Wishes()
    units = {each.name: each.units for each in result.contents.named}
    for source, mesh in _drawn(result.constants, result.contents.fields):
        size = stored.map.size if (stored := source.stored) else len(mesh.cells)
        values_of = _scaled(source.values_at(None if stored else mesh.centroids()), wishes.scale)
        if stored or "series_size" in source.constants or wishes.scale or wishes.above is not None:
            moments = of_draws(result, source.span, values_of, size, wishes.above)
        else:
            moments = of_expansion(result, source.constants, mesh.centroids(), source.span.start)
        if prior and "sd" in moments[0]:
            with suppress(InputError):  # a scale may not hold so far out
                before = prior_sd(prior, source.span, values_of, size)
                ones = np.ones(size)
                moments[0]["sd_ratio"] = np.divide(moments[0]["sd"], before, ones, where=before > 0)
        regions = {}
        if stored and stored.probabilities is not None and result.draws:
            regions = dict(zip(stored.place.law.regions, stored.probabilities, strict=True))
        name, unnamed = source.name, UNNAMED_TITLES.get(result.attributes["problem"], "the field")
        title = with_units(name, stored.place.law.units if stored else units.get(name)) or unnamed
        box = box_to_show(mesh, source.law, result.constants.get("sensor_box"), wishes.crop)
        wells = _wells(result.constants, mesh)
        title = wishes.scale.title(name or unnamed) if wishes.scale else title
        found.append(Field(source, title, mesh, wells, *moments, regions, box, wishes))
    return found


def _scaled(values_of: Callable[[Array], Array], scale: Scale | None) -> Callable[[Array], Array]:
    return (lambda rows: scale(values_of(rows))) if scale else values_of


def fields_at(constants: Mapping[str, Labelled], prior: Prior, xi: Array) -> list[Field]:
    """With no result: each row of `xi` gives one of the values, "0", "1", …."""
    arrays, found = {name: values for name, (_, values) in constants.items()}, []
    for source, mesh in _drawn(arrays, [StoredField.of(each, arrays) for each in prior.fields]):
        rows = source.values_at(None if source.stored else mesh.centroids())(xi[:, source.span])
        values, title = (
            {str(row): each for row, each in enumerate(rows)},
            source.name or "the field",
        )
        box = box_to_show(mesh, source.law, arrays.get("sensor_box"), None)
        found.append(
            Field(source, title, mesh, _wells(arrays, mesh), values, len(rows), {}, {}, box)
        )
    return found


def write_for_paraview(fields: Sequence[Field], stem: Path) -> list[Path]:
    """A file for each mesh, or set of points: `stem`.vtu, `stem`-2.vtu, …."""
    files: list[tuple[Mesh, dict[str, Array]]] = []
    for field in (each for each in fields if each.values):
        parts = field.values | {f"mode_{number}": each for number, each in field.by_mode.items()}
        parts |= {f"{region}_probability": each for region, each in field.regions.items()}
        shown = field.mesh
        if isinstance(field.wishes.crop, np.ndarray):
            shown, kept = shown.only(cells_in(shown, field.wishes.crop))
            parts = {kind: each[kept] for kind, each in parts.items()}
        values = next((own for mesh, own in files if mesh.is_same(shown)), None)
        if values is None:
            files.append((shown, values := {}))
        values |= {f"{field.name or 'log_kappa'}_{kind}": each for kind, each in parts.items()}
    paths = []
    for number, (mesh, values) in enumerate(files, 1):
        paths.append(stem.with_name(f"{stem.name}{f'-{number}' * (number > 1)}.vtu"))
        mesh.write_vtu(paths[-1], values)
    return paths


def _drawn(
    constants: Mapping[str, Array], stored: Sequence[StoredField]
) -> Iterator[tuple[Source, Mesh]]:
    for source in sources(constants, stored):
        if source.stored and not source.stored.is_on_mesh:
            yield source, Mesh.round(source.stored.points)
        elif {"mesh_points", "mesh_cells"} <= constants.keys():
            cells, centres = (
                constants["mesh_cells"].astype(np.int64),
                source.constants.get("centres"),
            )
            if (mesh := Mesh(constants["mesh_points"], cells, centres)).shape in SHAPES:
                yield source, mesh


def _wells(constants: Mapping[str, Array], mesh: Mesh) -> Array:
    return constants.get("wells", np.zeros((0, mesh.dimension)))
