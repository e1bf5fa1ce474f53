"""Kills, signals and faults, on real processes. REPCNLD_TEST_KILLS sets the number of kills."""

import os
import random
import re
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    CHILD_MODELS,
    HANG_SECONDS,
    draws,
    finish,
    has_pending_signal,
    kill_job,
    launch,
    rank_processes,
    repcnld,
    toy_config,
    wait_for_end,
    wait_for_steps,
    wait_until,
)

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.storage.result import Result
from parallel_repcnld.storage.schema import PER_DRAW

pytestmark = [pytest.mark.slow, pytest.mark.timeout(HANG_SECONDS)]
KILLS = int(os.environ.get("REPCNLD_TEST_KILLS", 4))
# So short that much of the run is spent writing, and kills land in mid-write.
OFTEN = "--set=output.checkpoint_seconds=0.02"
# No run can then end before its test, on a busy machine, gets round to disturbing it.
ENDLESS = "--steps=10000000"
TWO_CHAINS = "steps = 300\nwarmup = 100\nchains = 2\nthin = 3\nsubchain = 2\nhot_moves = 2"


def assert_same_records(path, reference):
    for name in PER_DRAW:
        assert np.array_equal(draws(path, name), draws(reference, name)), name
    for name in ("round_trips", "temperature", "step_size", "steps"):
        assert np.array_equal(Result(path).totals[name], Result(reference).totals[name]), name


def stop_at_the_gate(config, ranks, teams, number, receivers):
    """Signals a run whose every team is in mid-step, however loaded the machine is."""
    Path("gate").touch()
    process = launch(config, "--set=output.checkpoint_seconds=1e6", ranks=ranks)
    wait_until(lambda: len(list(Path().glob("gate.reached-*"))) == teams, process)
    for pid in receivers(process):
        os.kill(pid, number)
    if ranks > 1 and receivers(process) == [process.pid]:
        wait_until(lambda: all(map(has_pending_signal, rank_processes(process))), process)
    Path("gate").unlink()
    done = finish(process)
    assert done.returncode == 75 and done.stdout.count("Continue with --resume") == 1
    assert Result("run.h5").status == "stopped"
    return Result("run.h5").totals["steps"]


@pytest.mark.timeout(HANG_SECONDS + 60 * KILLS)
def test_draws_after_kills_at_random_moments_are_those_of_an_uninterrupted_run():
    stride, moments = 40, random.Random(0)
    meshes = [f"--set=model.{name}" for name in ("cells=12", "coarse_cells=6", "data_cells=16")]
    job = ["permeability", *meshes, "--chains=1", "--warmup", stride * KILLS]
    reached, saved = 0, []
    for _ in range(KILLS):
        process = launch(*job, "--resume", ENDLESS, OFTEN, ranks=2)
        wait_for_steps(process, "run.h5", reached + moments.randint(stride, 2 * stride))
        time.sleep(moments.uniform(0, 0.04))
        kill_job(process)
        finish(process)
        result = Result("run.h5")
        assert result.status == "running" and result.totals["steps"][0] > reached
        saved.append(draws("run.h5"))
        reached = int(result.totals["steps"][0])
    assert summarize("run.h5").to_dict()["draws"] == result.draws > 0
    job.append(f"--steps={result.draws + 100}")
    repcnld(*job, "--output=whole.h5", ranks=2)
    for each in saved:
        assert np.array_equal(each, draws("whole.h5")[:, : each.shape[1]])
    repcnld(*job, "--resume", ranks=2)
    assert_same_records("run.h5", "whole.h5")
    assert sorted(path.name for path in Path().iterdir()) == ["run.h5", "whole.h5"]


@pytest.mark.parametrize(
    "ranks, number, receivers",
    [
        (1, signal.SIGTERM, rank_processes),
        (2, signal.SIGUSR1, lambda launcher: [launcher.pid]),
        (4, signal.SIGTERM, lambda launcher: rank_processes(launcher)[-1:]),
    ],
    ids=["alone", "mpirun", "hot rank"],
)
def test_a_signal_checkpoints_and_says_unfinished(ranks, number, receivers):
    config = toy_config("gated", TWO_CHAINS, source=CHILD_MODELS, solves=[250] * 4)
    steps = stop_at_the_gate(config, ranks, min(ranks, 2), number, receivers)
    assert 0 < steps.min() < 400
    for name in ("run.h5", "whole.h5"):
        sample(config, output=name, resume=True, progress=False)
    assert_same_records("run.h5", "whole.h5")


def test_four_uneven_chains_resume_whole_on_any_number_of_ranks():
    settings = "steps = 160\nwarmup = 40\nchains = 4\nsubchain = 2\nhot_moves = 2"
    config = toy_config("gated", settings, source=CHILD_MODELS, solves=[210, 180, 150, 120])
    steps = stop_at_the_gate(config, 4, 4, signal.SIGUSR1, rank_processes)
    assert 200 > steps[0] > steps[1] > steps[2] > steps[3] > 40
    sample(config, output="whole.h5", progress=False)
    for ranks in (1, 3, 8):
        path = shutil.copy("run.h5", f"on-{ranks}.h5")
        if ranks == 1:
            sample(config, output=path, resume=True, progress=False)
        else:
            repcnld(config, "--resume", "--output", path, ranks=ranks)
        assert Result(path).status == "finished"
        assert_same_records(path, "whole.h5")


def test_the_wall_time_limit_checkpoints_too():
    config = toy_config(sampler=TWO_CHAINS, delay=0.0005)
    repcnld(config, "--wall-time=1", status=75)
    stopped = Result("run.h5")
    assert stopped.totals["steps"].sum() or stopped.checkpoint()["survey"]["coarse"]["descents"]
    repcnld(config, "--resume", ranks=3)
    sample(toy_config(sampler=TWO_CHAINS), output="whole.h5", progress=False)
    assert_same_records("run.h5", "whole.h5")


@pytest.mark.parametrize("how", ["raise", "kill"])
@pytest.mark.parametrize("rank", [0, 1, 2], ids=["coordinator", "cold", "hot"])
def test_a_failing_rank_ends_the_job_and_it_resumes(rank, how):
    config = toy_config("sabotaged", "warmup = 50", rank=rank, how=how)
    process = launch(config, ENDLESS, OFTEN, "--set=parallel.ranks=[2,1]", ranks=3)
    wait_for_steps(process, "run.h5", 60)
    ranks = rank_processes(process)
    Path("trigger").touch()
    done = finish(process)
    wait_for_end(ranks)
    assert done.returncode not in (0, 75)
    assert done.stderr.count("ValueError: sabotage") == (how == "raise")
    assert bool(re.search(rf"rank {rank} .*\ssignal 9", done.stderr)) == (how == "kill")
    Path("trigger").unlink()
    options = {"steps": Result("run.h5").draws + 40, "progress": False}
    sample(config, output="run.h5", resume=True, **options)
    sample(toy_config("line", "warmup = 50"), output="whole.h5", **options)
    assert_same_records("run.h5", "whole.h5")


def test_two_runs_cannot_write_one_output():
    first = launch(toy_config(delay=0.01), ENDLESS)
    try:
        wait_for_steps(first, "run.h5", 0)
        assert "Another run" in repcnld("toy.toml", "--overwrite", status=2).stderr
    finally:
        first.send_signal(signal.SIGTERM)
    assert finish(first).returncode == 75


def test_a_diverging_chain_stops_with_its_step_its_cause_and_its_draws():
    options = "--paper", "--set=sampler.step_size=1.5", "--steps=1000"
    done = repcnld(toy_config(), *options, ranks=2, status=1)
    kept = draws("run.h5")
    assert done.stderr.count(f"diverged at step {kept.shape[1] + 1}") == 1
    assert "ran a million" in done.stderr and "sampler.step_size" in done.stderr
    assert kept.shape[1] > 3 and np.isfinite(kept).all()
    assert "Cannot resume" in repcnld("toy.toml", *options, "--resume", status=2).stderr
