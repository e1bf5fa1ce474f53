"""Posterior moments of log κ in every cell of the mesh."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from parallel_repcnld.analysis import draws
from parallel_repcnld.analysis.mesh import Mesh
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

MOST_DRAW_VALUES = 10_000_000
# Up to here the n³ moment tensor is cheaper than forming the field of every draw.
MOST_PARAMETERS_FOR_TENSORS = 32
MOST_FIELD_VALUES = 200_000_000
FEWEST_THINNED_DRAWS = 1000
BLOCK_VALUES = 1_000_000


@dataclass(frozen=True)
class Field:
    mesh: Mesh
    wells: Array
    values: dict[str, Array]  # by cell: "true" if known; "mean", "sd", "skewness" given draws
    draws_used: int


def read_field(result: Result) -> Field | None:
    constants = result.constants
    if not {"mesh_points", "mesh_cells", "field_modes"} <= constants.keys():
        return None
    mesh = Mesh(constants["mesh_points"], constants["mesh_cells"].astype(np.int64))
    grid = [constants[f"field_grid_{axis}"] for axis in "xyz"[: mesh.dimension]]
    modes_at = RegularGridInterpolator(
        grid, constants["field_modes"], bounds_error=False, fill_value=None
    )
    offset = float(constants["field_mean"][0]) if "field_mean" in constants else 0.0
    most = MOST_DRAW_VALUES // result.parameters
    if result.parameters > MOST_PARAMETERS_FOR_TENSORS:
        most = min(most, max(FEWEST_THINNED_DRAWS, MOST_FIELD_VALUES // len(mesh.cells)))
    sample = draws.pooled(result, most)
    moments = _Moments(sample) if len(sample) > 1 else None
    width = max(result.parameters, moments.width if moments else 1)
    blocks = []
    for centroids in _blocks(mesh.centroids(), width):
        modes = modes_at(centroids)
        block = moments.of(modes, offset) if moments else {}
        if "true_xi" in constants:
            block["true"] = offset + modes @ constants["true_xi"]
        blocks.append(block)
    values = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return Field(mesh, constants.get("wells", np.zeros((0, mesh.dimension))), values, len(sample))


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
        sd = np.sqrt(np.maximum(second, 0.0))
        skewness = np.divide(third, sd**3, out=np.zeros_like(sd), where=sd**3 > 0)
        return {"mean": offset + modes @ self._mean, "sd": sd, "skewness": skewness}


def _products(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def _blocks(rows: Array, width: int) -> list[Array]:
    length = max(1, BLOCK_VALUES // width)
    return [rows[first : first + length] for first in range(0, len(rows), length)]
