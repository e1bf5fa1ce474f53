from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from support import EXAMPLES

from parallel_repcnld import InputError
from parallel_repcnld.pde import read_mesh
from parallel_repcnld.pde.meshes import bounding_box

TEXT = (EXAMPLES / "advection_diffusion/coarse.msh").read_text()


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
