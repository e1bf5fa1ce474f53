import numpy as np
import pytest
from mpi4py import MPI

fd = pytest.importorskip("firedrake")


@pytest.mark.mpi(min_size=2)
def test_a_mesh_is_always_cut_the_same_way():
    first, *others = (fd.UnitCubeMesh(14, 14, 14).coordinates.dat.data_ro for _ in range(3))
    is_same = all(np.array_equal(first, each) for each in others)
    assert MPI.COMM_WORLD.allreduce(is_same, MPI.LAND)
