"""Kills and signals a job at random moments, on 1 to 8 ranks, and compares its draws bit for bit.

    python scripts/kill_and_resume.py [--blows 200] [--seed 0]

The job has two modes, a coarse model and three chains. It starts afresh every so often, in turn
after its warm-up and at its beginning, so that blows land in sampling, the survey and warm-up.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import chdir
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import hard_models
import support

from parallel_repcnld import load, sample
from parallel_repcnld.storage.result import Result

BLOWS = ("kill the job", "kill a rank", "SIGUSR1", "SIGTERM")
BLOWS_FOR_A_RUN = 20
WARMUP = 120
CONFIG = f"""
[model]
factory = "{hard_models.__file__}:rippled"
[prior]
mean = [0.2]
[data]
values = [2.0]
noise_sd = 0.1
[sampler]
chains = 3
warmup = {WARMUP}
[output]
checkpoint_seconds = 0.01
"""


def strike(chance: random.Random, blow: str) -> float:
    """Returns the seconds from the blow to the job's end."""
    path = Path("run.h5")
    before = path.exists() and path.stat().st_mtime_ns
    job = support.launch("job.toml", "--resume", "--steps=1000000", ranks=chance.randint(1, 8))
    support.wait_until(lambda: path.exists() and path.stat().st_mtime_ns != before, job)
    time.sleep(chance.uniform(0, 0.4))
    victim, struck = chance.choice(support.rank_processes(job)), time.monotonic()
    if blow == "kill the job":
        support.kill_job(job)
    else:
        os.kill(victim, signal.SIGKILL if blow == "kill a rank" else getattr(signal, blow))
    done = support.finish(job)
    assert (done.returncode == 75) == blow.startswith("SIG") and done.returncode, done.stderr
    return time.monotonic() - struck


def run_to(steps: int, output: str) -> None:
    seldom = {"output.checkpoint_seconds": 600.0}
    sample("job.toml", steps=steps, output=output, resume=True, progress=False, settings=seldom)


def phase() -> str:
    result = Result("run.h5")
    steps = result.totals["steps"].min()
    return "survey" if not result.survey else "warm-up" if steps < WARMUP else "sampling"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--blows", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance, phases, slowest = random.Random(options.seed), Counter[str](), dict.fromkeys(BLOWS, 0.0)
    for first in range(0, options.blows, BLOWS_FOR_A_RUN):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("job.toml").write_text(CONFIG)
            if first // BLOWS_FOR_A_RUN % 2 == 0:
                run_to(1, "run.h5")
            for blow in chance.choices(BLOWS, k=min(BLOWS_FOR_A_RUN, options.blows - first)):
                slowest[blow] = max(slowest[blow], strike(chance, blow))
                phases[phase()] += 1
            steps = max(int(Result("run.h5").totals["steps"].max()) - WARMUP, 0) + 20
            for name in ("run.h5", "whole.h5"):
                run_to(steps, name)
            pieced, whole = load("run.h5"), load("whole.h5")
            for group in ("posterior", "hot", "swaps", "sample_stats"):
                assert pieced[group].equals(whole[group]), f"{group} differs after blow {first}"
        print(f"{phases.total()} blows, all resumed bit for bit: {dict(phases)}", flush=True)
        print("longest to end:", {blow: f"{seconds:.1f} s" for blow, seconds in slowest.items()})


if __name__ == "__main__":
    main()
