"""Every kind of mesh reaches ParaView's file whole, and the report's maps."""

from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pandas
import pytest
import xarray
from analysis.synthetic import write_run
from mpi4py import MPI

from parallel_repcnld.analysis.report.figures import fields, style
from parallel_repcnld.analysis.report.runs import load_runs
from parallel_repcnld.pde import BoundaryField, Field, MeshField, Scalars
from parallel_repcnld.storage.result import Result

XI = np.random.default_rng(0).normal(size=(1, 4, 12))
# Each solid cell as tetrahedra, in meshio's order of corners.
TETRAHEDRA = {
    "tetra": [[0, 1, 2, 3]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))],
}


def square(comm, **options):
    return fd.UnitSquareMesh(3, 2, comm=comm, **options)


def stairs(comm):
    """Level where two ranks meet, as Firedrake's own coordinates go wrong at a step there."""
    base = fd.UnitIntervalMesh(4, comm=comm)
    x = fd.Function(fd.FunctionSpace(base, "DG", 0)).interpolate(fd.SpatialCoordinate(base)[0])
    columns = (4 * x.dat.data_ro_with_halos).astype(int)[base_cells(x)]
    return fd.ExtrudedMesh(base, np.c_[0 * columns, np.array([1, 2, 2, 3])[columns]], 0.25)


def base_cells(function):
    return function.cell_node_map().values_with_halo.ravel()


def flat_in_space(comm):
    mesh = square(comm, quadrilateral=True)
    x, y = fd.SpatialCoordinate(mesh)
    space = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3)
    return fd.Mesh(fd.Function(space).interpolate(fd.as_vector([x, 2, y])), comm=comm)


def extruded(base, **options):
    return lambda comm: fd.ExtrudedMesh(base(comm), 3, **options)


def ring(comm):
    return fd.CircleManifoldMesh(6, comm=comm)


ICOSAHEDRON = 5 * 3**0.5 / np.sin(0.4 * np.pi) ** 2
# The mesh, its cells' name, the numbers of cells and of vertices, their size, and the caption.
MESHES = {
    "strip": (extruded(lambda comm: fd.UnitIntervalMesh(4, comm=comm)), "quad", 12, 20, 1, ""),
    "stairs": (stairs, "quad", 8, 16, 0.5, ""),
    "prisms": (extruded(square), "wedge", 36, 48, 1, "slice at z = 0.5"),
    "bricks": (
        extruded(lambda comm: square(comm, quadrilateral=True), periodic=True),
        *("hexahedron", 18, 48, 1, "through 6 of its 18 cells"),
    ),
    "hexahedra": (
        lambda comm: fd.UnitCubeMesh(2, 2, 2, hexahedral=True, comm=comm),
        *("hexahedron", 8, 27, 1, "slice at z = 0.5"),
    ),
    "periodic": (
        lambda comm: fd.PeriodicUnitSquareMesh(3, 3, comm=comm),
        "triangle",
        18,
        16,
        1,
        "",
    ),
    "cubic sphere": (
        lambda comm: fd.UnitIcosahedralSphereMesh(0, degree=3, comm=comm),
        *("triangle", 20, 12, ICOSAHEDRON, "two sides"),
    ),
    "cubed sphere": (
        lambda comm: fd.UnitCubedSphereMesh(0, comm=comm),
        "quad",
        6,
        8,
        8,
        "two sides",
    ),
    "ring": (ring, "line", 6, 6, 6, ""),
    "tube": (extruded(ring), "quad", 18, 24, 6, "two sides"),
    "sheet": (flat_in_space, "quad", 6, 12, 1, "projected along y."),
}


def sizes(name, corners):
    """Signed for solids, and too small for a polygon whose corners are out of order."""
    if name in TETRAHEDRA:
        parts = corners[:, TETRAHEDRA[name]]
        return np.linalg.det(parts[:, :, 1:] - parts[:, :, :1]).sum(axis=1) / 6
    if name == "line":
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    return np.linalg.norm(np.cross(corners, np.roll(corners, 1, axis=1)).sum(axis=1), axis=1) / 2


def run_with(constants):
    constants = {key: values for key, (_, values) in constants.items()}
    return load_runs([Result(write_run(Path("run.h5"), XI, constants=constants))])[0]


def assert_whole(kind, comm):
    make, name, cells, vertices, size, caption = MESHES[kind]
    mesh = make(comm)
    unknown = MeshField(mesh, XI.shape[2], lengths=1.0)
    constants = unknown.report_constants()
    unknown.assign(XI.mean(axis=(0, 1)))
    in_model = comm.gather(unknown.function.dat.data_ro)
    if comm.rank:
        return
    run = run_with(constants)
    (field,) = run.fields
    field.mesh.write_vtu(Path("field.vtu"), field.values)
    read = meshio.read("field.vtu")
    (block,) = read.cells
    corners = read.points[block.data]
    assert (block.type, len(block.data), len(read.points)) == (name, cells, vertices)
    assert sizes(name, corners).min() > 0 and sizes(name, corners).sum() == pytest.approx(size)
    assert read.cell_data["mean"][0] == pytest.approx(np.concatenate(in_model))
    # Each value is in its own cell.
    gaps = corners.mean(axis=1)[:, None, : field.mesh.dimension] - field.mesh.centroids()
    assert np.linalg.norm(gaps, axis=2).argmin(axis=1).tolist() == list(range(cells))
    plot, _ = fields.maps([run])
    assert caption in plot.caption and "one layer" not in plot.caption
    drawn = plot.figure.axes[0].collections[0].get_array()
    assert len(set(drawn.tolist())) == {"prisms": 12, "bricks": 6, "hexahedra": 4}.get(kind, cells)


@pytest.mark.filterwarnings("ignore:Variable layer")
@pytest.mark.parametrize("kind", MESHES)
def test_every_cell_is_exported_and_the_field_is_drawn(kind):
    assert_whole(kind, MPI.COMM_SELF)


@pytest.mark.mpi(min_size=2)
@pytest.mark.filterwarnings("ignore:Variable layer")
@pytest.mark.parametrize("kind", ["prisms", "stairs", "cubic sphere"])
def test_no_cell_is_lost_or_doubled_between_ranks(kind):
    assert_whole(kind, MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2))


def test_an_earlier_file_of_an_extruded_mesh_says_that_it_has_one_layer():
    mesh = MESHES["prisms"][0](MPI.COMM_SELF)
    constants = MeshField(mesh, XI.shape[2], lengths=1.0).report_constants()
    del constants["centres"]
    constants["mesh_points"] = (), mesh.coordinates.dat.data_ro
    constants["mesh_cells"] = (), mesh.coordinates.cell_node_map().values
    plot, _ = fields.maps([run_with(constants)])
    assert "only its lowest" in plot.caption and style.to_png(plot.figure)


@pytest.mark.parametrize("wrap", [pandas.Series, xarray.DataArray])
def test_labelled_arrays_stand_for_lists(wrap):
    def made(wrap, table):
        mesh = square(MPI.COMM_SELF)
        lengths, box = wrap([0.5, 1.0]), table([[0, 1], [0, 2]])
        scalars = Scalars(mesh, wrap(["a", "b", "c"]), units=wrap(["m", None, "s"]))
        assert scalars.units == {"a": "m", "c": "s"} and scalars["b"] == scalars[1]
        for unknown in (
            MeshField(mesh, 2, lengths=lengths, box=box),
            BoundaryField(mesh, wrap([1, 1]), 2, lengths=lengths),
            Field(fd.FunctionSpace(mesh, "CG", 1), table),
        ):
            unknown.assign(np.array([1.0, 2.0]))
            yield unknown.function.dat.data_ro.tolist()

    table = pandas.DataFrame if wrap is pandas.Series else wrap
    assert list(made(wrap, table)) == list(made(list, np.array))
