"""How soon a signal stops a run, and what becomes of the model's own child processes."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import (
    CHILD_MODELS,
    ROOT,
    descendants,
    draws,
    finish,
    launch,
    process_file,
    rank_processes,
    start,
    toy_config,
    wait_for_steps,
    wait_until,
)

from parallel_repcnld import sample
from parallel_repcnld.storage.result import Result

pytestmark = pytest.mark.slow

ENDLESS = 'method = "pcnld"\nwarmup = 0\nsteps = 10000000'
OFTEN = "--set=output.checkpoint_seconds=0.05"


def assert_is_an_undisturbed_chain(config):
    """Also for the few steps after the checkpoint, and without one failed solve."""
    steps = int(Result("run.h5").totals["steps"].max()) + 5
    resumed = sample(config, steps=steps, output="run.h5", resume=True, progress=False)
    assert resumed.totals.solves.sel(solve_kind="failed").sum() == 0
    assert np.array_equal(draws("run.h5"), sample(config, steps=steps, progress=False).posterior.xi)


def signal_during(stage, process, number):
    """Signals the whole process group while a child is running, and then lets children end."""
    Path(stage).touch()
    wait_until(Path(f"{stage}.reached").exists, process)
    os.killpg(process.pid, number)
    Path(stage).unlink()
    return finish(process)


@pytest.mark.parametrize(
    "number, failure",
    [(signal.SIGUSR1, "raise"), (signal.SIGTERM, "solve"), (signal.SIGINT, "nan")],
)
def test_a_signal_to_the_model_s_child_too_still_gives_a_checkpoint(number, failure):
    config = toy_config("external", ENDLESS, source=CHILD_MODELS, failure=failure)
    process = launch(config, start_new_session=True)
    wait_for_steps(process, "run.h5", 0)
    done = signal_during("solve", process, number)
    assert done.returncode == 75, done.stderr
    assert Result("run.h5").status == "stopped" and Result("run.h5").draws > 0
    assert_is_an_undisturbed_chain(config)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_to_a_compiler_at_start_up_says_unfinished(number):
    Path("build").touch()
    process = launch(toy_config("external", ENDLESS, source=CHILD_MODELS), start_new_session=True)
    done = signal_during("build", process, number)
    assert done.returncode == 75 and "Traceback" not in done.stderr
    if number == signal.SIGUSR1:  # which the child survives
        assert Result("run.h5").status == "stopped" and Result("run.h5").draws == 0


def test_importing_firedrake_does_not_make_sigterm_fatal():
    Path("model.py").write_text(
        "import os, signal, firedrake\n"
        "from toy_models import line\n"
        "os.kill(os.getpid(), signal.SIGTERM)\n"
    )
    path = f"{os.environ.get('PYTHONPATH', '')}:{CHILD_MODELS.parent}"
    done = finish(launch(toy_config(source="model.py"), environment={"PYTHONPATH": path}))
    assert done.returncode == 75 and Result("run.h5").status == "stopped", done.stderr


def test_a_model_whose_server_died_of_the_signal_falls_back_on_its_last_checkpoint():
    config = toy_config("served", ENDLESS, source=CHILD_MODELS)
    process = launch(config, OFTEN, start_new_session=True)
    wait_for_steps(process, "run.h5", 10)
    os.killpg(process.pid, signal.SIGTERM)
    assert finish(process).returncode == 75
    assert_is_an_undisturbed_chain(config)


def test_no_chain_begins_a_step_after_one_rank_is_signalled():
    """Three teams of two chains. The first team's step ends first, so the others have its word."""
    holds, marks = ([Path(f"{name}-{rank}") for rank in range(3)] for name in ("hold", "solves"))
    config = toy_config("held", f"{ENDLESS}\nchains = 6", source=CHILD_MODELS)
    process = launch(config, ranks=3)
    wait_until(lambda: len(list(Path().glob("stepping-*"))) == 3, process)
    for hold in holds:
        hold.touch()
    wait_until(lambda: all(map(Path.exists, marks)), process)
    os.kill(rank_processes(process)[0], signal.SIGUSR1)
    holds[0].unlink()
    wait_until(Path("halted").exists, process)
    for hold in holds[1:]:
        hold.unlink()
    assert finish(process).returncode == 75
    assert [each.read_text() for each in marks] == ["."] * 3


def test_scripts_run_stops_cleanly_on_a_signal_that_comes_before_its_ranks_listen():
    process = start([ROOT / "scripts/run", toy_config(sampler=ENDLESS)])
    wait_until(
        lambda: any(
            b"--bind-to" in process_file(pid, "cmdline") for pid in descendants(process.pid)
        ),
        process,
    )
    process.send_signal(signal.SIGTERM)
    done = finish(process)
    assert done.returncode == 75 and Result("run.h5").status == "stopped", done.stderr
