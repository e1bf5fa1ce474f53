import re
import runpy
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import CHILD_MODELS, ROOT, has_pending_signal, toy_config

from parallel_repcnld import sample
from parallel_repcnld.storage.result import Result

PROBLEM = ("mixture-2d", "--seed=3", "--warmup=100", "--set", "output.checkpoint_seconds=0.1")
RUN = (*PROBLEM, "--steps=100")
ENDLESS = (*PROBLEM, "--steps=10000000")
LAUNCHERS = pytest.mark.parametrize("launcher", ["srun", "mpirun"])


def has_draws(path):
    return path.exists() and Result(path).draws > 0


def warn_during(stage, job):
    """Warns the job while each rank waits for a child, and then lets the children end."""
    reached = Path(f"{stage}.reached")
    job.wait_until(lambda: reached.exists() and len(reached.read_text().split()) == 2)
    job.warn()
    job.wait_until(lambda: all(map(has_pending_signal, reached.read_text().split())))
    Path(stage).unlink()


@LAUNCHERS
def test_a_job_with_children_is_warned_at_start_up_and_in_mid_step(cluster, tmp_path, launcher):
    settings = 'method = "pcnld"\nwarmup = 5\nsteps = 30\nchains = 1\nsurvey = false'
    config = toy_config("external", settings, source=CHILD_MODELS)
    uninterrupted = sample(config, progress=False).posterior.xi
    Path("build").touch()
    Path("solve").touch()
    job = cluster.submit(tmp_path, "production", config, REPCNLD_LAUNCHER=launcher)
    warn_during("build", job)
    warn_during("solve", job)

    assert job.ending() == ("COMPLETED", 2), job.log
    assert f"start 1 on 2 rank(s) with {launcher}" in job.log
    path = tmp_path / f"results/run-{job.name}.h5"
    stops = re.findall(r"unfinished at step (\d+)", job.log)
    assert stops[0] == "0" and 5 < int(stops[1]) < 35
    assert re.findall(rf"resuming {re.escape(str(path))} at step (\d+)", job.log) == stops
    assert Result(path).status == "finished"
    np.testing.assert_array_equal(Result(path).read("posterior/xi"), uninterrupted)


def test_a_step_that_outlasts_the_time_limit_does_not_cost_the_requeue(cluster, tmp_path):
    config = tmp_path / toy_config("external", source=CHILD_MODELS)
    Path("solve").touch()
    # The job waits until a tenth of the warning time is left, which here is the whole limit.
    settings = {"SBATCH_TIMELIMIT": "10", "REPCNLD_WARNING_SECONDS": "6000"}
    job = cluster.sbatch(tmp_path, "production", config, REPCNLD_MAX_REQUEUES="0", **settings)
    job.wait_until(Path("solve.reached").exists)
    job.warn()
    job.wait_until(lambda: "not requeued" in job.log)
    Path("solve").unlink()  # or Slurm would wait before it kills the ranks

    assert job.ending() == ("FAILED", 0) and job.field("ExitCode") == "75:0", job.log
    assert "outlasts the time limit" in job.log and "REPCNLD_MAX_REQUEUES is 0" in job.log


def test_a_warning_that_breaks_the_script_s_own_start_up_leads_to_the_requeue(cluster, tmp_path):
    Path("site.sh").write_text("kill -USR1 $$; false\n")
    settings = {"REPCNLD_ENVIRONMENT": str(tmp_path / "site.sh"), "REPCNLD_MAX_REQUEUES": "0"}
    job = cluster.sbatch(tmp_path, "production", *RUN, **settings)

    assert job.ending() == ("FAILED", 0), job.log
    assert "broke the start-up" in job.log and "REPCNLD_MAX_REQUEUES is 0" in job.log


def test_progress_is_that_of_any_chain_in_steps_or_in_solves():
    saved_state = runpy.run_path(str(ROOT / "jobs/lib/saved_state.py"))["saved_state"]
    sample(toy_config(), steps=5, warmup=0, chains=2, output="run.h5", progress=False)
    for name in ("steps", "solves"):
        before = saved_state("run.h5")[0]
        with h5py.File("run.h5", "r+") as file:
            file["totals"][name][1] += 1
        assert saved_state("run.h5")[0] > before


def test_tasks_that_mpi_does_not_join_are_refused_one_output(cluster, tmp_path):
    # Without these, Open MPI knows as little of srun as a foreign MPI does.
    unaware = ("env", "-u", "SLURM_NODELIST", "-u", "SLURM_JOBID")
    sampler = (sys.executable, "-m", "parallel_repcnld", *RUN)
    done = cluster.run("srun", "-n2", "--mpi=none", *unaware, *sampler, cwd=tmp_path, check=False)
    assert done.returncode == 2 and done.stderr.count("The launcher started 2") == 1, done.stderr
    assert not list(tmp_path.glob("run.h5*"))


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
