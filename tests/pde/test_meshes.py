import json
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from support import EXAMPLES

from parallel_repcnld import InputError
from parallel_repcnld.pde import read_mesh
from parallel_repcnld.pde.meshes import bounding_box, gather_mesh

TEXT = (EXAMPLES / "advection_diffusion/coarse.msh").read_text()
MESHES = Path(__file__).with_name("meshes")
VOLUMES = json.loads((MESHES / "volumes.json").read_text())
FORMATS = ["22-text", "22-binary", "41-text", "41-binary"]


@pytest.mark.parametrize(
    "encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_mesh_reads_however_it_was_saved(encoding, newline):
    Path("my mesh.MSH").write_text(TEXT, encoding, newline=newline)
    mesh = read_mesh("my mesh.MSH", MPI.COMM_SELF)
    assert fd.assemble(1 * fd.dx(mesh)) == pytest.approx(2 - np.pi * 0.15**2, abs=0.01)
    assert fd.assemble(1 * fd.ds(1, domain=mesh)) == pytest.approx(1)
    assert bounding_box(mesh) == ((0, 2), (0, 1))


@pytest.mark.parametrize("text", [None, "x,y\n1,2\n", TEXT[:3000]], ids=["absent", "other", "cut"])
def test_a_bad_mesh_is_named(text):
    if text is not None:
        Path("bad.msh").write_text(text)
    with pytest.raises(InputError, match=r"bad\.msh"):
        read_mesh("bad.msh", MPI.COMM_SELF)


def measure(mesh, region):
    return fd.assemble(fd.Constant(1) * region(domain=mesh, degree=6))


def assert_every_group_is_an_id(name, comm):
    mesh = read_mesh(MESHES / f"{name}.msh", comm)
    regions = [fd.dx, *map(fd.dx, (10, 11, 12)), *map(fd.ds, (1, 2, 4)), fd.dS(3)]
    assert [measure(mesh, each) for each in regions] == pytest.approx([1, 1, 0.5, 0.5, 1, 1, 2, 1])
    assert mesh.coordinates.ufl_element().degree() == 1


@pytest.mark.parametrize("name", [*FORMATS, "order2-22-text"])
def test_cells_and_lines_may_be_in_several_groups(name):
    assert_every_group_is_an_id(f"halves-{name}", MPI.COMM_SELF)


@pytest.mark.parametrize(
    "name",
    [
        *(f"disk-{name}" for name in [*FORMATS, "quad9-41-text", "quad8-22-text"]),
        *("ball-22-binary", "ball-41-text", "cylinder-hex27-41-binary", "cylinder-hex20-41-binary"),
    ],
)
def test_second_order_elements_have_the_volume_that_gmsh_gives_them(name):
    mesh = read_mesh(MESHES / f"{name}.msh", MPI.COMM_SELF)
    assert measure(mesh, fd.dx(11)) == pytest.approx(VOLUMES[name.rsplit("-", 2)[0]], rel=1e-9)
    drawn = gather_mesh(mesh)
    assert drawn["mesh_cells"][1].shape == (mesh.num_cells(), mesh.ufl_cell().num_vertices)
    assert len(drawn["mesh_points"][1]) == mesh.num_vertices()


@pytest.mark.mpi(min_size=2)
def test_groups_and_curves_survive_distribution():
    for name in ("halves-22-binary", "halves-41-text"):
        assert_every_group_is_an_id(name, MPI.COMM_WORLD)
    disk = read_mesh(MESHES / "disk-41-binary.msh", MPI.COMM_WORLD)
    assert measure(disk, fd.dx(11)) == pytest.approx(VOLUMES["disk"], rel=1e-9)
    with pytest.raises(InputError, match="ElementOrder"):
        read_mesh(MESHES / "disk-order3-41-text.msh", MPI.COMM_WORLD)


@pytest.mark.parametrize("name", FORMATS)
def test_a_mesh_with_a_piece_missing_is_refused(name):
    content = (MESHES / f"halves-{name}.msh").read_bytes()
    end = content.index(b"\n$EndElements")
    Path("bad.msh").write_bytes(content[: end - 24] + content[end:])
    with pytest.raises(InputError, match=r"bad\.msh.*damaged"):
        read_mesh("bad.msh", MPI.COMM_SELF)
