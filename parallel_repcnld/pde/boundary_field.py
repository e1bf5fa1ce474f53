"""An unknown field on a part of the boundary: a flux, a transfer coefficient, a Dirichlet value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import DirichletBC, FunctionSpace, TestFunction, dx

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.karhunen_loeve import matern_expansion
from parallel_repcnld.pde import meshes
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.regions import with_checked_regions
from parallel_repcnld.pde.unknowns import Field, field_constants, modes_on_grid, plain

DRAWN_POINTS = {2: 96, 3: 24}  # on each axis of the report's grid


class BoundaryField(Field):
    """A continuous Matérn field whose modes are spent on `boundary`, an id or a list of ids.

    The modes are those of the box round that boundary, less any axis across which it is flat.
    """

    def __init__(
        self,
        mesh: Any,
        boundary: int | Sequence[int] | str,
        modes: int,
        *,
        lengths: float | Sequence[float],
        smoothness: float = 1.5,
        variance: float = 1.0,
        mean: float = 0.0,
        name: str | None = None,
        units: str | None = None,
    ) -> None:
        modes, smoothness, variance, mean = map(plain, (modes, smoothness, variance, mean))
        space, dimension = FunctionSpace(mesh, "CG", 1), mesh.geometric_dimension
        each_length = np.full(dimension, lengths) if np.ndim(lengths) == 0 else np.array(lengths)
        if len(each_length) != dimension or min(*each_length, smoothness, variance) <= 0:
            raise InputError(
                f"A BoundaryField on this mesh needs 1 or {dimension} lengths; these, the "
                "smoothness and the variance must be positive."
            )
        condition = DirichletBC(space, 0, plain(boundary))
        with_checked_regions(TestFunction(space) * dx, [condition])
        points = vectors.node_points(space)
        own = points[condition.nodes[condition.nodes < len(points)]]
        points = np.concatenate(mesh.comm.allgather(own))
        if mesh.topological_dimension == 1 or not (extent := np.ptp(points, axis=0).max()):
            raise InputError("This boundary is no more than points. Use Scalars for its values.")
        # Rounded, so that fine and coarse meshes of one curved boundary get the same modes.
        grain = 10 ** np.round(np.log10(extent)) / 50
        lower, upper = np.round([points.min(axis=0) / grain, points.max(axis=0) / grain]) * grain
        self._mesh, self._axes = mesh, np.flatnonzero(upper - lower > 1.5 * grain)
        self._limits = lower[self._axes] - grain, upper[self._axes] + grain
        box = tuple(zip(lower[self._axes].tolist(), upper[self._axes].tolist(), strict=True))
        scales = tuple(each_length[self._axes])
        self.expansion = matern_expansion(box, modes, smoothness, scales, variance)
        self.description = (
            f"{modes} KL modes hold {self.expansion.variance_share:.0%} of the variance"
        )
        super().__init__(space, self._modes_at, mean, name=name, units=units)

    def _modes_at(self, points: Array) -> Array:
        inside = np.clip(points[:, self._axes], *self._limits)
        return np.asarray(self.expansion.interpolation(inside) @ self.expansion.modes)

    def report_constants(self) -> dict[str, Labelled]:
        """The field is drawn over the whole mesh, continued unchanged away from its box."""
        box = meshes.bounding_box(self._mesh)
        axes = [
            np.linspace(*side, DRAWN_POINTS[len(box)] if axis in self._axes else 2)
            for axis, side in enumerate(box)
        ]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(box))
        return field_constants(self._mesh, self.mean) | modes_on_grid(axes, self._modes_at(grid))
