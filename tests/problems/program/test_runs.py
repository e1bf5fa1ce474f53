"""Whole runs of a program: its posterior, its failures, and what it leaves behind."""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from pest_cases import COUNTING, DATA, MATRIX, SD, WIDE, contents, write_case
from support import (
    Z_LIMIT,
    descendants,
    finish,
    launch,
    linear_posterior,
    process_file,
    rank_processes,
    repcnld,
    wait_for_end,
    wait_until,
    worst_moment_z,
)

from parallel_repcnld import load, sample
from parallel_repcnld.analysis.summary import summarize

pytestmark = pytest.mark.slow
EXACT = linear_posterior(MATRIX, DATA, SD, np.zeros(2), np.eye(2))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("SLURM_TMPDIR", str(folder))
    return folder


def test_the_posterior_is_right_though_runs_fail_and_hang(scratch):
    flaky = "[ $((n % 20)) = 7 ] && { echo out of luck; exit 1; }; [ $n = 90 ] && sleep 600\n"
    path = write_case(before=COUNTING + flaky + "env | grep -q -e ^PMIX_ -e _COMM_WORLD_ && exit 9")
    Path("case/out.txt").write_text("sum = 9 gap = 9\n9 9\n")
    for each in (*Path("case").iterdir(), Path("case")):
        each.chmod(each.stat().st_mode & 0o555)
    before = contents("case")
    done = repcnld(path, "--ess", 400, "--set", "model.timeout=1.5", ranks=2)
    summary, posterior = summarize("run.h5"), load("run.h5").posterior
    assert summary.verdict == "Converged"
    draws = np.stack([posterior["a"], posterior["b"]], axis=-1)
    assert worst_moment_z(draws, *EXACT) < Z_LIMIT < worst_moment_z(draws, EXACT[0], 1.6 * EXACT[1])
    assert posterior["later"].values == pytest.approx(draws @ [2, 3])
    (forecast,) = summary.forecasts
    assert forecast.prior == pytest.approx(13**0.5 * np.array([-1.645, 0, 1.645]), abs=1.3)
    assert done.stdout.index("\nlater") < done.stdout.index("\nparameter")
    assert "hung, and was ended after 1.5 s" in " ".join(summary.advice)
    assert done.stderr.count("its folder is kept") == 1 and "out of luck" in done.stderr
    assert Path("run-failed/in.txt").exists() and not Path("run-failed/out.txt").exists()
    assert contents("case") == before and not list(scratch.iterdir())


def test_a_region_of_failures_is_still_a_cut():
    sample(write_case(within="if (a > 0.9) exit 1"), steps=150, warmup=60, output="run.h5")
    summary = summarize("run.h5")
    assert not summary.converged and summary.cuts[0].reaches_draws


def test_tries_count_in_the_budget():
    counting = f"echo >> {Path('runs').absolute()}\n{COUNTING}[ $((n % 5)) = 0 ] && exit 1"
    with pytest.warns(UserWarning, match="approximate"):
        run = sample(write_case(before=counting), solves=120, progress=False)
    assert 100 < len(Path("runs").read_text()) <= 120
    assert float(run.ensemble["a"].mean()) == pytest.approx(EXACT[0][0], abs=0.1)


def test_few_members_say_how_far_chance_has_moved_them():
    """The data want a = 4, which 17 members can reach only by moving the 200 idle ones too."""
    idle = "".join(f"\nc{n} none relative 0 -10 10 idle 1 0 1" for n in range(200))
    path = write_case(parameters=WIDE + idle, within="a -= 3")
    with pytest.warns(UserWarning, match="approximate"):
        run = sample(path, solves=100, output="run.h5", progress=False)
    summary, means = summarize("run.h5"), run.ensemble["idle"].mean("draw").values
    assert summary.ensemble.chance_shift == pytest.approx(np.sqrt(np.mean(means**2)), rel=0.1)
    assert any("chance correlations" in each for each in summary.advice)


def hanging_case():
    """From its 150th run, the program and a child that has left its session wait for ever."""
    hang = f"setsid sleep 600 & sleep 0.2; touch {Path('hangs').absolute()}; sleep 600"
    return write_case(before=f"{COUNTING}[ $n -gt 150 ] && {{ {hang}; }}", options="")


@pytest.mark.parametrize("killed", ["the rank", "all Python"])
def test_a_kill_leaves_no_process_and_a_resume_no_folder(scratch, killed):
    process = launch(path := hanging_case(), "--set", "model.timeout=500", "--steps", 500)
    wait_until(Path("hangs").exists, process)
    below = descendants(process.pid)
    wardens = [each for each in below if b"warden" in process_file(each, "cmdline")]
    if killed == "all Python":  # which leaves a child that has a session of its own
        (apart,) = [e for e in below if os.getsid(e) == e and process_file(e, "comm") == b"sleep\n"]
        wardens.append(apart)
    for pid in (*wardens * (killed == "all Python"), *rank_processes(process)):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    finish(process)
    wait_for_end(below)
    if killed != "the rank":
        assert list(scratch.iterdir())
        write_case(options="")
        repcnld(path, "--resume", "--steps", 20, "--set", "model.timeout=500")
    assert len(below) >= 3 and not list(scratch.iterdir())


def test_check_names_an_instruction_that_does_not_match():
    path = write_case()
    assert "prior: normal about parval1" in repcnld("check", path).stderr
    Path("case/out.ins").write_text("pif @\nl5 !sum! !gap! !own:a! !later!\n")
    assert (
        "out.ins line 2"
        in json.loads(repcnld("check", path, "--json", status=1).stdout)["findings"][0]
    )
