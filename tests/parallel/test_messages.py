import numpy as np
import pytest
from mpi4py import MPI

from parallel_repcnld.parallel.messages import broadcast, gather

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi(min_size=2)
@pytest.mark.skipif(WORLD.size > 2, reason="each rank needs 2 GiB")
def test_messages_pass_two_gibibytes():
    def large():
        values = np.zeros(2**28 + 1)
        values[-1] = 7
        return {"draws": values}

    assert broadcast(WORLD, large() if WORLD.rank == 0 else None)["draws"][2**28] == 7
    parts = gather(WORLD, large() if WORLD.rank == 1 else None)
    assert parts[1]["draws"][2**28] == 7 if WORLD.rank == 0 else parts == []
