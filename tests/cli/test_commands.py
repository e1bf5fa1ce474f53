import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TOYS, draws, repcnld, toy_config

from parallel_repcnld.cli.main import main


def in_process(capsys, *words, status=0):
    assert main([str(word) for word in words]) == status
    return capsys.readouterr()


def test_the_printed_config_runs_and_the_report_follows(capsys):
    Path("m.toml").write_text(
        in_process(capsys, "config", "mixture-1d", "--steps", 300, "--warmup", 50).out
    )
    closing = in_process(capsys, "m.toml", "--output", "out/m.h5").out
    assert "cold (fine) + hot (fine) on rank 0" in closing and "Not converged" in closing
    assert draws("out/m.h5").shape == (1, 300, 1)
    in_process(capsys, "report", "out/m.h5")
    assert "data:image/png" in Path("out/m-report/index.html").read_text()


@pytest.mark.parametrize("fidelity, prediction", [("fine", -1.0), ("coarse", -0.7)])
def test_evaluate(capsys, fidelity, prediction):
    words = "evaluate", toy_config(), "--at", "-1", "--fidelity", fidelity, "--json"
    found = json.loads(in_process(capsys, *words, "--set", "prior.covariance=[[9.0]]").out)
    assert found["prediction"] == pytest.approx([prediction])
    assert found["potential"] == pytest.approx(2 * (prediction - 1) ** 2)
    assert found["gradient"] == pytest.approx([4 * (prediction - 1)])


def test_check_gradient_tells_right_from_wrong(capsys):
    assert in_process(capsys, "check-gradient", toy_config()).out.count("order 2.00: passed") == 2
    assert (
        "FAILED" in in_process(capsys, "check-gradient", toy_config("wrong_gradient"), status=1).out
    )


@pytest.mark.parametrize(
    "words, message",
    [
        (["mixture-1"], "Did you mean mixture-1d?"),
        (["missing.toml"], "missing.toml"),
        (["--stepz", "3"], "unrecognized arguments"),
        (["mixture-1d", "--method", "m-repcnld"], "no coarse model"),
        (["mixture-1d", "--output", "/proc/none/run.h5"], "Cannot write /proc/none/run.h5"),
        (["mixture-1d", "--output", "."], "is not a file"),
        (["mixture-2d", "--set", "model.weights=[1,2]"], "one entry for each"),
        (["--set", "model.times=[0.011]"], "0.011 in model.times is off the grid"),
        (["--set", "data.file=times.csv"], "The sensors have 0 coordinates"),
        (["toy.toml", "--paper", "--set", "model.offset=3.0"], "r = 36 is past its bound, 2.25"),
        (["toy.toml", "--set", "model.ofset=3.0"], "Did you mean offset?"),
        (["toy.toml", "--set", f"model.factory={TOYS}:lines"], "Did you mean line?"),
        (
            ["toy.toml", "--set", "model.factory=absent.module:f"],
            "Cannot import the factory absent",
        ),
        (["toy.toml", "--set", "model.factory=broken.py:f"], "ZeroDivisionError at line 2"),
        (["toy.toml", "--set", "prior.covariance=[[-1.0]]"], "not positive definite"),
        (["toy.toml", "--set", "data.noise_sd=[1.0,2.0]"], "2 entries for 1 observations"),
        (["evaluate", "mixture-2d", "--at", "1,2,3"], "needs 2 finite numbers"),
        (["summary", "toy.toml"], "not a result file"),
    ],
)
def test_bad_input_is_refused_before_sampling(capsys, words, message):
    toy_config()
    Path("times.csv").write_text("well,time,pressure\nP1,0.01,4.2\n")
    Path("broken.py").write_text("x = 1\nx / 0\n")
    errors = in_process(capsys, *words, status=2).err
    assert message in errors and len(errors.splitlines()) == 1
    assert not list(Path().glob("run.h5*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["--set", "sampler.sead=1"],
        ["--output", "toy.toml"],
        ["--set", f"model.factory={TOYS}:wrong_shape"],
    ],
)
def test_a_message_comes_once_and_not_once_a_rank(words):
    done = repcnld(toy_config(), *words, ranks=4, status=2)
    assert done.stderr.count("error: ") == 1 and "Traceback" not in done.stderr


def test_sigma_is_printed_beside_the_bound(capsys):
    output = in_process(
        capsys, toy_config(sampler="temperatures = [1, 4]"), "--paper", "--steps=5"
    ).out
    assert "σ̃ = 0.3, r = 0.36 (bound on r for the published correction: 0.762" in output


@pytest.mark.slow
def test_a_mesh_too_small_for_its_ranks_is_pointed_out():
    job = "mixture-1d", "--steps=5", "--warmup=0", "--overwrite"
    assert "Use --chains auto" in repcnld(*job, "--chains=1", ranks=4).stdout
    assert "too small" not in repcnld(*job, ranks=4).stdout
    assert len(draws("run.h5")) == 4


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_a_log_does_not(capsys):
    command = [ROOT / "scripts/run", "mixture-1d", "--steps=200", "--warmup=0", "--overwrite"]
    reader, terminal = pty.openpty()
    subprocess.run(command, stdout=terminal, stderr=terminal, env=os.environ, check=True)
    assert "200/200 [" in os.read(reader, 1 << 16).decode(errors="replace")
    logged = in_process(capsys, *command[1:])
    assert "\r" not in logged.out + logged.err and "Finished" in logged.out


@pytest.mark.slow
@pytest.mark.parametrize("chosen, expected", [({}, 1), ({"OMP_NUM_THREADS": "2"}, 2)])
def test_threads_are_one_a_rank_unless_the_user_set_them(chosen, expected):
    code = (
        "from parallel_repcnld.cli.main import main; main(['evaluate', 'mixture-1d', '--at', '0']);"
        "import threadpoolctl as t; print(max(p['num_threads'] for p in t.threadpool_info()))"
    )
    environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=environment | chosen, text=True
    )
    assert int(output.split()[-1]) == np.minimum(expected, os.cpu_count())
