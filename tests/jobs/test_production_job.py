import re
import sys

import numpy as np
import pytest
from jobs.private_cluster import ROOT

from parallel_repcnld.storage.result import Result

pytestmark = pytest.mark.timeout(180)

STEPS = 6000
PROBLEM = ("mixture-2d", "--seed=3", "--warmup=100", "--set", "output.checkpoint_seconds=0.1")
RUN = (*PROBLEM, f"--steps={STEPS}")
ENDLESS = (*PROBLEM, "--steps=10000000")
LAUNCHERS = pytest.mark.parametrize("launcher", ["srun", "mpirun"])


def has_draws(path):
    return path.exists() and Result(path).draws > 0


@pytest.fixture(scope="module")
def uninterrupted(shared_cluster, tmp_path_factory):
    path = tmp_path_factory.mktemp("uninterrupted") / "run.h5"
    sampler = (sys.executable, "-m", "parallel_repcnld")
    shared_cluster.run("mpirun", "-n", 2, *sampler, *RUN, "--output", path, cwd=ROOT)
    return Result(path).read("posterior/xi")


@LAUNCHERS
def test_a_warned_job_requeues_and_gives_the_same_draws(cluster, tmp_path, uninterrupted, launcher):
    job = cluster.submit(tmp_path, "production", *RUN, REPCNLD_LAUNCHER=launcher)
    path = tmp_path / f"results/run-{job.name}.h5"
    job.wait_until(lambda: has_draws(path))
    job.warn()

    assert job.ending() == ("COMPLETED", 1), job.log
    assert f"start 1 on 2 rank(s) with {launcher}" in job.log
    stopped_at = int(re.search(r"unfinished at step (\d+)", job.log)[1])
    assert 100 < stopped_at < 100 + STEPS
    assert f"resuming {path} at step {stopped_at}\n" in job.log
    assert Result(path).status == "finished"
    np.testing.assert_array_equal(Result(path).read("posterior/xi"), uninterrupted)


@LAUNCHERS
def test_a_warning_during_launch_still_stops_the_run(cluster, tmp_path, launcher):
    settings = {"REPCNLD_LAUNCHER": launcher, "REPCNLD_MAX_REQUEUES": "0"}
    job = cluster.submit(tmp_path, "production", *ENDLESS, **settings)
    job.wait_until(lambda: "start 1" in job.log)
    job.warn()

    assert job.ending() == ("FAILED", 0), job.log
    assert job.field("ExitCode") == "75:0", job.log
    assert "not requeued: REPCNLD_MAX_REQUEUES" in job.log


def test_a_job_without_progress_gives_up(cluster, tmp_path):
    environment = tmp_path / "warned at once.sh"
    environment.write_text('[ -z "$SLURM_JOB_ID" ] || kill -USR1 $$\n')
    settings = {"REPCNLD_ENVIRONMENT": str(environment), "REPCNLD_MAX_IDLE_STARTS": "2"}
    job = cluster.submit(tmp_path, "production", *RUN, **settings)

    assert job.ending() == ("FAILED", 1), job.log
    assert "no progress in 2 start(s)" in job.log
    assert not list(tmp_path.glob("results/*"))


@LAUNCHERS
def test_a_failing_job_is_not_requeued(cluster, tmp_path, launcher):
    path = tmp_path / "damaged.h5"
    path.write_text("not a result")
    job = cluster.sbatch(tmp_path, "production", *RUN, "--output", path, REPCNLD_LAUNCHER=launcher)

    assert job.ending() == ("FAILED", 0), job.log
    assert f"error: {path}" in job.log
    assert "failed with status" in job.log


def test_a_cancelled_job_is_not_requeued(cluster, tmp_path):
    path = tmp_path / """it's a "$HOME" `run` *.h5"""
    job = cluster.submit(tmp_path, "production", *ENDLESS, "--set", f"output.path={path}")
    job.wait_until(lambda: has_draws(path))
    cluster.run("scancel", job.name)

    assert job.ending() == ("CANCELLED", 0), job.log
    assert Result(path).status == "stopped"
    assert "requeueing" not in job.log


def test_a_job_does_not_build_a_missing_stack(cluster, tmp_path):
    stack = tmp_path / "stack"
    settings = {"REPCNLD_STACK": str(stack), "REPCNLD_PYTHON": "false"}
    job = cluster.sbatch(tmp_path, "production", **settings)

    assert job.ending() == ("FAILED", 0), job.log
    assert "Run scripts/setup" in job.log
    assert not stack.exists()
