"""A result's fields, each with its posterior moments in every cell of the mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_repcnld.analysis.report.mesh import SHAPES, Mesh
from parallel_repcnld.analysis.report.view import View, view_of
from parallel_repcnld.analysis.statistics import field_moments
from parallel_repcnld.analysis.wording import with_units
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

# By the constant that tells each kind of field.
KINDS = {"field_modes": field_moments.of_expansion, "series_size": field_moments.of_series}
UNNAMED_TITLES = {"permeability": "log κ"}


@dataclass(frozen=True)
class Field:
    name: str  # empty if it has none
    title: str
    mesh: Mesh
    wells: Array
    values: dict[str, Array]  # by cell: "true" if known; "mean", "sd", "skewness" given draws
    draws_used: int
    by_mode: dict[int, Array]  # the mean in each of several modes, by its number from 1

    @cached_property
    def view(self) -> View:
        return view_of(self.mesh, self.wells)


def read_fields(result: Result) -> list[Field]:
    shared = result.constants
    if not {"mesh_points", "mesh_cells"} <= shared.keys():
        return []
    named = [key.removesuffix("__offset") for key in shared if key.endswith("__offset")]
    return [field for name in ["", *named] if (field := _read_field(result, name))]


def _read_field(result: Result, name: str) -> Field | None:
    shared, prefix = result.constants, f"{name}__" if name else ""
    own = {key.removeprefix(prefix): each for key, each in shared.items() if key.startswith(prefix)}
    mesh = Mesh(shared["mesh_points"], shared["mesh_cells"].astype(np.int64), own.get("centres"))
    measure = next((each for key, each in KINDS.items() if key in own), None)
    if measure is None or mesh.shape not in SHAPES:
        return None
    moments = measure(result, own, mesh.centroids(), int(own["offset"][0]) if name else 0)
    units = next((each.units for each in result.contents.named if each.name == name), None)
    title = with_units(name, units) or UNNAMED_TITLES.get(result.attributes["problem"], "the field")
    return Field(name, title, mesh, shared.get("wells", np.zeros((0, mesh.dimension))), *moments)
