import pytest
from hypothesis import settings

from parallel_repcnld.firedrake_import import import_firedrake

# First, or PETSc takes pytest's command line for its own.
import_firedrake()

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shared_folder(tmp_path):
    """One folder for all ranks."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.bcast(tmp_path)
