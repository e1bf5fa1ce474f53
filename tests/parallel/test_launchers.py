import re
from pathlib import Path

import pytest
from mpi4py import MPI
from support import repcnld, toy_config

from parallel_repcnld import InputError, sample
from parallel_repcnld.cli import run as run_command
from parallel_repcnld.cli.main import main
from parallel_repcnld.parallel.stopping import launcher

SHORT = "steps = 5\nwarmup = 0"


@pytest.fixture
def set_variables(monkeypatch):
    monkeypatch.setattr(launcher, "ROLL_CALL_SECONDS", 0.1)
    monkeypatch.setattr(run_command, "SPEAKING_SECONDS", 0)
    return lambda variables: [monkeypatch.setenv(*each.split("=")) for each in variables.split()]


@pytest.mark.parametrize("rank", [0, 2])
def test_another_mpi_s_launcher_is_refused_once(set_variables, capsys, rank):
    set_variables(f"PMI_SIZE=4 PMI_RANK={rank}")
    assert main([toy_config(sampler=SHORT)]) == 2
    assert capsys.readouterr().err.count("The launcher started 4 processes") == (rank == 0)
    with pytest.raises(InputError, match="does not belong to the MPI that mpi4py uses"):
        sample("toy.toml", output="run.h5")
    assert not list(Path().glob("run.h5*"))


@pytest.mark.parametrize(
    "variables",
    [
        "SLURM_NTASKS=64 SLURM_PROCID=0 SLURM_ARRAY_TASK_ID=3",
        "SLURM_NTASKS=64 SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 PMI_SIZE=1",
        "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2 PMI_SIZE=4 PMI_RANK=2",
    ],
    ids=["array task", "one-task step", "one of a farm"],
)
def test_one_rank_runs_inside_slurm_are_not(set_variables, variables):
    set_variables(variables)
    sample(toy_config(sampler=SHORT), output="run.h5", progress=False)
    assert [path.name for path in Path().glob("run.h5*")] == ["run.h5"]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input_under_mpirun_gives_its_message_and_nothing_else(ranks):
    done = repcnld(toy_config(), "--set=sampler.sead=1", ranks=ranks, under_mpirun=True, status=2)
    message, *rest = done.stderr.splitlines(keepends=True)
    assert message.startswith("error: ")
    # Open MPI 5 has no setting that stops its framed notes on an abort.
    notes = r"(-+\n(MPI_ABORT was|prterun has exited)(.*\n)+?-+\n\0?)*"
    assert re.fullmatch(notes if MPI.get_vendor()[1] >= (5,) else "", "".join(rest))
