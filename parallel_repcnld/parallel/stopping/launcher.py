"""Notices a launcher that belongs to another MPI, under which each process is a world of one."""

import glob
import os
import time
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from parallel_repcnld.errors import InputError

# What launchers call the number of processes and each one's place: Open MPI, MVAPICH, MPICH's kin.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
)
SRUN = ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
ROLL_CALL_SECONDS = 3.0


class ForeignLauncher(InputError):
    """Every process raises it, and `is_first` in the one that should say so."""

    def __init__(self, size_variable: str, is_first: bool) -> None:
        self.is_first = is_first
        library = MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ")
        super().__init__(
            f"The launcher started {os.environ[size_variable]} processes, but MPI sees each as a "
            "one-rank job of its own, and all would write one output. The launcher does not "
            f"belong to the MPI that mpi4py uses, {' '.join(library.split())}. Use that MPI's "
            "mpirun, or give srun the --mpi option that suits it. For separate one-rank runs, "
            f"give each its own output and unset {size_variable}."
        )


def refuse_foreign_launcher(output: str) -> None:
    if MPI.COMM_WORLD.size > 1:
        return
    size, rank = next((names for names in LAUNCHERS if names[0] in os.environ), SRUN)
    if _number(size) <= 1:
        return
    if _number(size) != _number(SRUN[0]):
        raise ForeignLauncher(size, _number(rank) == 0)
    # srun also starts shells and farms of separate runs, so only a shared output is a fault.
    tasks = _tasks_sharing(Path(output), _number(SRUN[1]))
    if len(tasks) > 1:
        raise ForeignLauncher(size, _number(SRUN[1]) == min(tasks))


def _tasks_sharing(output: Path, task: int) -> set[int]:
    """Each task of the job step leaves a mark beside its output for a while."""
    prefix = f"{output.name}.task-{_number('SLURM_JOB_ID')}.{_number('SLURM_STEP_ID')}-"
    mark, tasks = output.with_name(f"{prefix}{task}"), {task}
    deadline = time.monotonic() + ROLL_CALL_SECONDS
    with suppress(OSError):  # the claim explains an output that cannot be written
        output.parent.mkdir(parents=True, exist_ok=True)
        mark.touch()
        while time.monotonic() < deadline:
            time.sleep(0.1)
            marks = output.parent.glob(f"{glob.escape(prefix)}*")
            tasks |= {int(each.name.removeprefix(prefix)) for each in marks}
        mark.unlink()
    return tasks


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
