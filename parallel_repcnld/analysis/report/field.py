"""Posterior moments of each field in every cell of the mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from parallel_repcnld.analysis.report.mesh import SHAPES, Mesh
from parallel_repcnld.analysis.report.series_field import described, series_moments
from parallel_repcnld.analysis.report.view import View, view_of
from parallel_repcnld.analysis.statistics import draws
from parallel_repcnld.analysis.statistics import modes as mode_labels
from parallel_repcnld.analysis.wording import with_units
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

MOST_DRAW_VALUES = 10_000_000
# Up to here the n³ moment tensor is cheaper than forming the field of every draw.
MOST_PARAMETERS_FOR_TENSORS = 32
MOST_FIELD_VALUES = 200_000_000
FEWEST_THINNED_DRAWS = 1000
BLOCK_VALUES = 1_000_000
Key = TypeVar("Key")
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
    named = [key.removesuffix("__offset") for key in result.constants if key.endswith("__offset")]
    return [field for name in ["", *named] if (field := read_field(result, name))]


def read_field(result: Result, name: str = "") -> Field | None:
    shared, prefix = result.constants, f"{name}__" if name else ""
    own = {key.removeprefix(prefix): each for key, each in shared.items() if key.startswith(prefix)}
    if not {"mesh_points", "mesh_cells"} <= shared.keys() or not own.keys() & {
        "field_modes",
        "series_size",
    }:
        return None
    mesh = Mesh(shared["mesh_points"], shared["mesh_cells"].astype(np.int64), own.get("centres"))
    if mesh.shape not in SHAPES:
        return None
    start = int(own["offset"][0]) if name else 0
    if "field_modes" in own:
        values, used, by_mode = _of_expansion(result, own, mesh, start)
    else:
        values, used, by_mode = series_moments(result, own, mesh.centroids(), start)
    units = next((each.units for each in result.contents.named if each.name == name), None)
    title = with_units(name, units) or UNNAMED_TITLES.get(result.attributes["problem"], "the field")
    wells = shared.get("wells", np.zeros((0, mesh.dimension)))
    return Field(name, title, mesh, wells, values, used, by_mode)


def _of_expansion(
    result: Result, constants: dict[str, Array], mesh: Mesh, start: int
) -> tuple[dict[str, Array], int, dict[int, Array]]:
    grid = [constants[f"field_grid_{axis}"] for axis in "xyz"[: mesh.dimension]]
    modes_at = RegularGridInterpolator(
        grid, constants["field_modes"], bounds_error=False, fill_value=None
    )
    size = constants["field_modes"].shape[-1]
    offset = float(constants["field_mean"][0]) if "field_mean" in constants else 0.0
    most = MOST_DRAW_VALUES // result.parameters
    if size > MOST_PARAMETERS_FOR_TENSORS:
        most = min(most, max(FEWEST_THINNED_DRAWS, MOST_FIELD_VALUES // len(mesh.cells)))
    xi, window = draws.whole_xi(result, most)
    is_finite = np.isfinite(xi).all(axis=2)
    sample = xi[..., start : start + size][is_finite]
    labels = mode_labels.labels(result, window)[is_finite]
    drawn = mode_labels.most_visited(result, labels)
    centres = {number: sample[labels == number - 1].mean(axis=0) for number in drawn}
    moments = _Moments(sample) if len(sample) > 1 else None
    blocks, mode_blocks = [], []
    for centroids in _blocks(mesh.centroids(), max(size, moments.width if moments else 1)):
        modes = modes_at(centroids)
        block = moments.of(modes, offset) if moments else {}
        if "true_xi" in result.constants:
            block["true"] = offset + modes @ result.constants["true_xi"][start : start + size]
        blocks.append(block)
        mode_blocks.append({number: offset + modes @ each for number, each in centres.items()})
    return _joined(blocks), len(sample), _joined(mode_blocks)


def _joined(blocks: list[dict[Key, Array]]) -> dict[Key, Array]:
    return {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}


class _Moments:
    """Of linear functions of the draws. `width` is the working memory for one function."""

    def __init__(self, sample: Array) -> None:
        count, size = sample.shape
        self._mean = sample.mean(axis=0)
        # Through the first draw, so that a constant chain has deviations of exactly zero.
        self._deviations = sample - sample[0]
        self._deviations -= self._deviations.mean(axis=0)
        self._has_tensors = size <= MOST_PARAMETERS_FOR_TENSORS
        self.width = size**2 if self._has_tensors else count
        if self._has_tensors:
            self._second = self._deviations.T @ self._deviations / count
            self._third = np.zeros((size**2, size))
            for block in _blocks(self._deviations, self.width):
                self._third += _products(block).T @ block / count

    def of(self, modes: Array, offset: float) -> dict[str, Array]:
        if self._has_tensors:
            second = (modes @ self._second * modes).sum(axis=1)
            third = (_products(modes) @ self._third * modes).sum(axis=1)
        else:
            fields = modes @ self._deviations.T
            squares = fields * fields
            second, third = squares.mean(axis=1), (squares * fields).mean(axis=1)
        return described(offset + modes @ self._mean, second, third)


def _products(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def _blocks(rows: Array, width: int) -> list[Array]:
    length = max(1, BLOCK_VALUES // width)
    return [rows[first : first + length] for first in range(0, len(rows), length)]
