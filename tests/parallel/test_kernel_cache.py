import os
from pathlib import Path

import firedrake
import pytest
from mpi4py import MPI
from pyop2 import compilation
from pyop2.configuration import configuration

from parallel_repcnld.runtime import kernel_cache


@pytest.fixture
def folder_for(monkeypatch, shared_folder):
    monkeypatch.setitem(configuration, "cache_dir", str(shared_folder / "cache"))
    monkeypatch.setenv("PYOP2_CACHE_DIR", str(shared_folder / "cache"))

    def folder_for(flags, megahertz=2000, world=None):
        path = Path(f"cpuinfo-{os.getpid()}")
        path.write_text(f"processor\t: 0\ncpu MHz\t: {megahertz}\nflags\t: {flags}\n\n")
        monkeypatch.setattr(kernel_cache, "CPU_INFO", path)
        kernel_cache.separate_kernel_cache(world)
        return Path(configuration["cache_dir"])

    return folder_for


def test_a_kernel_compiled_on_one_type_of_cpu_is_not_loaded_on_another(folder_for):
    def library(*cpu):
        folder = folder_for(*cpu)
        assert folder.parent.name == "cache"
        comm = firedrake.COMM_SELF.Dup()  # with nothing cached in memory, like a new process
        return compilation.load("int one(void) { return 1; }", "c", comm=comm)._name

    assert library("avx2 avx512f") == library("avx2 avx512f", 3100) != library("avx2")


@pytest.mark.mpi(min_size=2)
def test_a_job_on_mixed_cpus_shares_no_folder_with_a_job_on_one_type(folder_for):
    world = MPI.COMM_WORLD
    flags = "avx2" if world.rank else "avx512f"
    alone, mixed = folder_for(flags), folder_for(flags, world=world)
    assert len(set(world.allgather(mixed))) == 2 and mixed != alone
    assert folder_for(flags) == mixed  # as when a model then imports Firedrake
