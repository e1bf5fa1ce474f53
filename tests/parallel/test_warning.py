"""Slurm's warning, after compiled code has taken it for itself, as MPICH's MPI_Init does."""

import os
import sys
from pathlib import Path

import pytest
from support import TOYS, finish, launch, toy_config

from parallel_repcnld.storage.result import Result

pytestmark = pytest.mark.slow

MODEL = """
import ctypes, os, signal, subprocess
from toy_models import Troubled

def take_the_warning():
    libc = ctypes.CDLL(None)
    libc.signal(signal.SIGUSR1, libc.getpid)

def warn_a_child(stage):
    unblocks = "import signal as s; s.pthread_sigmask(s.SIG_SETMASK, []); s.raise_signal(s.SIGUSR1)"
    status = subprocess.run([{python!r}, "-IS", "-c", unblocks]).returncode
    print(stage, status, file=open("children", "a"))

def build(comm, fidelity):
    warn_a_child("build")
    take_the_warning()
    return Troubled(solve)

def solve(xi):
    warn_a_child("solve")
    if {when!r} == "solve":
        os.kill(os.getpid(), signal.SIGUSR1)

if {when!r} == "import":
    os.kill(os.getpid(), signal.SIGUSR1)
take_the_warning()
"""


@pytest.mark.parametrize("when", ["import", "solve"])
def test_children_survive_it_and_the_run_still_hears_it(when):
    Path("model.py").write_text(MODEL.format(python=sys.executable, when=when))
    config = toy_config("build", 'method = "pcnld"\nwarmup = 0\nsteps = 5', source="model.py")
    path = f"{os.environ.get('PYTHONPATH', '')}:{TOYS.parent}"
    done = finish(launch(config, environment={"PYTHONPATH": path}))
    assert done.returncode == 75 and Result("run.h5").status == "stopped", done.stderr
    assert set(Path("children").read_text().splitlines()) == {"build 0", "solve 0"}
