import meshio
import numpy as np
import pytest
from analysis.synthetic import linear_field, unit_mesh, write_run

from parallel_repcnld.analysis.report.field import read_fields
from parallel_repcnld.analysis.report.mesh import Mesh
from parallel_repcnld.analysis.report.view import view_of
from parallel_repcnld.analysis.statistics.field_moments import MOST_PARAMETERS_FOR_TENSORS
from parallel_repcnld.storage.result import Result

DRAWS = 40_000
EVERY_MESH = pytest.mark.parametrize(
    ("dimension", "simplices"), [(2, True), (2, False), (3, True), (3, False)]
)


@pytest.mark.parametrize(
    ("dimension", "parameters"), [(2, 2), (3, MOST_PARAMETERS_FOR_TENSORS + 1)]
)
def test_moments_of_an_exponential_plus_a_normal(tmp_path, dimension, parameters):
    random = np.random.default_rng(0)
    xi = random.standard_normal((2, DRAWS // 2, parameters))
    xi[..., 0] = random.exponential(size=xi.shape[:2])
    constants = linear_field(dimension, parameters)
    (field,) = read_fields(Result(write_run(tmp_path / "run.h5", xi, constants=constants)))
    x, y = constants["mesh_points"][constants["mesh_cells"]].mean(axis=1).T[:2]
    sd, error = np.hypot(x, y), 4 / np.sqrt(DRAWS)
    assert field.values["true"] == pytest.approx(0.5 + x + 2 * y)
    assert field.values["mean"] == pytest.approx(0.5 + x, abs=error * sd.max())
    # The exponential is the worst case: its sd and skewness have variances 2/N and 72/N.
    assert field.values["sd"] == pytest.approx(sd, rel=error * np.sqrt(2))
    assert field.values["skewness"] == pytest.approx(2 * (x / sd) ** 3, abs=error * np.sqrt(72))


def signed_areas(outlines):
    x, y = outlines[..., 0], outlines[..., 1]
    return (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) / 2


@EVERY_MESH
@pytest.mark.parametrize("cells", [2, 3])
def test_polygons_tile_the_square(dimension, simplices, cells):
    mesh = Mesh(*unit_mesh(dimension, cells, simplices))
    outlines, indices, *_ = view_of(mesh, np.zeros((0, dimension)))
    assert signed_areas(outlines).sum() == pytest.approx(1)
    assert np.abs(outlines - mesh.centroids()[indices, None, :2]).max() < 1 / cells


@EVERY_MESH
def test_vtu_reads_back_with_cells_in_vtk_order(tmp_path, dimension, simplices):
    mesh = Mesh(*unit_mesh(dimension, 2, simplices))
    mesh.write_vtu(tmp_path / "field.vtu", {"x": mesh.centroids()[:, 0]})
    read = meshio.read(tmp_path / "field.vtu")
    corners = read.points[read.cells[0].data]
    assert read.cell_data["x"][0] == pytest.approx(corners[..., 0].mean(axis=1))
    if dimension == 2:
        assert signed_areas(corners).sum() == pytest.approx(1)
    else:
        spans = corners[:, [1, 2, 3] if simplices else [1, 3, 4]] - corners[:, :1]
        assert np.linalg.det(spans).sum() == pytest.approx(6 if simplices else 1)
