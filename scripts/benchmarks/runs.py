"""Whole runs of the command line: steps, chains, overhead, memory and analysis.

python scripts/benchmarks/runs.py [PART…]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from parallel_repcnld.storage.result import Result
from parallel_repcnld.storage.schema import PER_DRAW, PHASES


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def start(*words: object, ranks: int = 1) -> "subprocess.Popen[bytes]":
    launcher = ["mpirun", "--bind-to", "none", "-n", str(ranks)] if ranks > 1 else []
    words = words if ranks == 1 else ("--chains=1", *words)
    command = [*launcher, sys.executable, "-m", "parallel_repcnld", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def command(*words: object, ranks: int = 1) -> Cost:
    started = time.perf_counter()
    _, status, usage = os.wait4(start(*words, ranks=ranks).pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, words))}")
    return Cost(time.perf_counter() - started, usage.ru_maxrss / 1024)


def sampling(*words: object, ranks: int = 1) -> Result:
    command(*words, "--overwrite", ranks=ranks)
    return Result("run.h5")


def rate(result: Result) -> float:
    return float(result.totals["steps"].sum() / result.totals["elapsed"].max())


def steps() -> None:
    for ranks in (1, 2):
        for options in (["--paper"], []):
            label = f"{'--paper' if options else 'default'}, {ranks} rank(s)"
            centre = sampling("initial-center", *options, "--steps=20000", ranks=ranks)
            print(f"initial-center, {label}: {1e3 / rate(centre):.3f} ms a step (at most 1)")
        whole = command("mixture-2d", "--paper", "--overwrite", ranks=ranks).seconds
        print(f"mixture-2d, 100,000 steps, {ranks} rank(s): {whole:.1f} s in all (at most 15)")


def chains() -> None:
    job, ratios, ceilings = ("--steps=250", "--warmup=0", "--overwrite"), [], []
    for _ in range(3):
        one = rate(sampling(*job))
        ratios.append(rate(sampling(*job, "--chains=2", ranks=2)) / one)
        for process in [start(*job, f"--output={name}") for name in ("a.h5", "b.h5")]:
            process.wait()
        ceilings.append(2 * min(rate(Result(name)) for name in ("a.h5", "b.h5")) / one)
    for label, values in (
        ("two chains on two ranks (at least 1.8)", ratios),
        ("two separate runs", ceilings),
    ):
        print(f"{label}: {statistics.median(values):.2f} times one, of {np.round(values, 2)}")


def overhead() -> None:
    """The cold replica's waiting holds every swap message and decision."""
    for options in ([], ["--paper"], ["--paper", "--method=repcnld"]):
        result = sampling(*options, "--steps=1500", "--set=output.checkpoint_seconds=5", ranks=2)
        cold, hot = (
            dict(zip(PHASES, row / row.sum(), strict=True)) for row in result.totals["seconds"][0]
        )
        solves = result.totals["solves"][0, 0, 0] / result.totals["steps"][0]
        print(f"permeability {' '.join(options)}: {1e3 / rate(result):.1f} ms a step")
        print(f"  cold: waiting {cold['waiting']:.1%}, output {cold['output']:.1%} (5 % together)")
        print(f"  cold: its own arithmetic {cold['sampler']:.1%}; {solves:.2f} fine solves a step")
        print(f"  hot: waiting {hot['waiting']:.0%}")


def memory() -> None:
    small = [f"--set=model.{key}" for key in ("cells=20", "coarse_cells=10")]
    for job, count in (
        (["mixture-2d", "--paper"], 20_000),
        (["permeability", *small], 2000),
    ):
        short, long = (
            command(*job, f"--steps={n}", "--overwrite").megabytes for n in (count, 10 * count)
        )
        print(f"{job[0]}: {short:.0f} MB at {count} steps, {long / short - 1:+.1%} at ten times")


def analysis() -> None:
    """On a permeability result whose draws are repeated to make 500,000."""
    sampling("--steps=500", "--warmup=50", ranks=2)
    order = np.random.default_rng(0).integers(500, size=500_000)
    with h5py.File("run.h5", "r+") as file:
        for name in PER_DRAW:
            values = file[name][()][:, order]
            file[name].resize(len(order), axis=1)
            file[name][()] = values
        file["totals/draws"][0] = len(order)
    for name in ("summary", "report"):
        cost = command(name, "run.h5")
        print(
            f"{name} of 500,000 draws: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB (60 s, 1 GB)"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steps, chains, overhead, memory, analysis)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    chosen = [parts[name] for name in parser.parse_args().parts or parts]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(Path(folder))
        for part in chosen:
            part()
            sys.stdout.flush()
