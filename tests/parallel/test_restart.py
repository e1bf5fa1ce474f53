"""Kills, signals and faults, on real processes. REPCNLD_TEST_KILLS sets the number of kills."""

import contextlib
import json
import os
import random
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import descendants, draws, finish, launch, repcnld, toy_config, wait_for_steps

from parallel_repcnld import sample
from parallel_repcnld.storage.result import Result
from parallel_repcnld.storage.schema import PER_DRAW

KILLS = int(os.environ.get("REPCNLD_TEST_KILLS", 4))
# So short that much of the run is spent writing, and kills land in mid-write.
OFTEN = "--set=output.checkpoint_seconds=0.02"


def assert_same_records(path, reference):
    for name in PER_DRAW:
        assert np.array_equal(draws(path, name), draws(reference, name)), name
    for name in ("round_trips", "temperature", "step_size", "steps"):
        assert np.array_equal(Result(path).totals[name], Result(reference).totals[name]), name


def kill_job(process):
    for pid in [*descendants(process.pid), process.pid]:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    finish(process)


@pytest.mark.timeout(120 + 30 * KILLS)
def test_draws_after_kills_at_random_moments_are_those_of_an_uninterrupted_run():
    stride, moments = 40, random.Random(0)
    meshes = [f"--set=model.{name}" for name in ("cells=12", "coarse_cells=6", "data_cells=16")]
    job = ["permeability", *meshes, "--warmup", stride * KILLS, "--steps", 2 * stride * KILLS + 200]
    repcnld(*job, "--output=whole.h5", ranks=2)
    reached = 0
    for _ in range(KILLS):
        process = launch(*job, "--resume", OFTEN, ranks=2)
        wait_for_steps(process, "run.h5", reached + moments.randint(stride, 2 * stride))
        time.sleep(moments.uniform(0, 0.04))
        kill_job(process)
        result = Result("run.h5")
        assert result.status == "running" and result.totals["steps"][0] > reached
        assert np.array_equal(draws("run.h5"), draws("whole.h5")[:, : result.draws])
        reached = int(result.totals["steps"][0])
    assert json.loads(repcnld("summary", "run.h5", "--json").stdout)["draws"] == result.draws > 0
    repcnld(*job, "--resume", ranks=2)
    assert_same_records("run.h5", "whole.h5")
    assert sorted(path.name for path in Path().iterdir()) == ["run.h5", "whole.h5"]


@pytest.fixture
def slow_job():
    """Two chains that take a few seconds, and in whole.h5 what they give."""
    settings = "steps = 300\nwarmup = 100\nchains = 2\nthin = 3\nsubchain = 2\nhot_moves = 2"
    sample(toy_config(sampler=settings), output="whole.h5", progress=False)
    return toy_config(sampler=settings, delay=0.0005)


@pytest.mark.parametrize(
    "ranks, number, receiver",
    [(1, signal.SIGTERM, 0), (2, signal.SIGUSR1, 0), (4, signal.SIGTERM, -1)],
)
def test_a_signal_checkpoints_and_says_unfinished(slow_job, ranks, number, receiver):
    process = launch(slow_job, "--set=output.checkpoint_seconds=600", ranks=ranks)
    wait_for_steps(process, "run.h5", 0)
    time.sleep(0.2)
    os.kill([process.pid, *descendants(process.pid)][receiver], number)
    done = finish(process)
    assert done.returncode == 75 and done.stdout.count("Continue with --resume") == 1
    assert Result("run.h5").status == "stopped"
    assert 0 < Result("run.h5").totals["steps"].min() < 400
    sample(slow_job, output="run.h5", resume=True, progress=False)
    assert_same_records("run.h5", "whole.h5")


def test_the_wall_time_limit_does_too(slow_job):
    repcnld(slow_job, "--wall-time=1", status=75)
    repcnld(slow_job, "--resume", ranks=3)
    assert_same_records("run.h5", "whole.h5")


@pytest.mark.parametrize("how", ["raise", "kill"])
@pytest.mark.parametrize("rank", [0, 1, 2], ids=["coordinator", "cold", "hot"])
def test_a_failing_rank_ends_the_job_and_it_resumes(rank, how):
    config = toy_config("sabotaged", "steps = 250\nwarmup = 50", rank=rank, how=how)
    process = launch(config, OFTEN, "--set=parallel.ranks=[2,1]", ranks=3)
    wait_for_steps(process, "run.h5", 60)
    Path("trigger").touch()
    done = finish(process, timeout=10)
    assert done.returncode not in (0, 75)
    assert done.stderr.count("ValueError: sabotage") == (how == "raise")
    Path("trigger").unlink()
    sample(config, output="run.h5", resume=True, progress=False)
    sample(toy_config("line", "steps = 250\nwarmup = 50"), output="whole.h5", progress=False)
    assert_same_records("run.h5", "whole.h5")


def test_two_runs_cannot_write_one_output():
    first = launch(toy_config(delay=0.01))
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
