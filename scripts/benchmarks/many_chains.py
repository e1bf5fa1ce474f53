"""Whether the first rank bears more of a large job than the others: its memory, and checkpoints.

    mpirun -n 4 python scripts/benchmarks/many_chains.py [--chains 256] [--size 10000] [--steps 150]

The model is linear, with ten readings, and sleeps in place of a PDE solve. Its parameters have a
name, so the file keeps them thinned, like a field's. With --plain it keeps every one at every draw.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parallel_repcnld.cli.main import main as repcnld
from parallel_repcnld.runtime.threads import default_to_one_thread

default_to_one_thread()

import numpy as np  # noqa: E402

from parallel_repcnld.parallel.recording.chain_transfer import ChainTransfer  # noqa: E402
from parallel_repcnld.storage.result import Result  # noqa: E402

READINGS = 10


class Linear:
    def __init__(self, size: int, seconds: float) -> None:
        self.size, self._seconds = size, seconds
        self._matrix = np.random.default_rng(0).normal(size=(READINGS, size)) / size**0.5

    def predict(self, xi: np.ndarray) -> np.ndarray:
        time.sleep(self._seconds)
        return self._matrix @ xi

    def pullback(self, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights @ self._matrix


def build(comm: MPI.Comm, fidelity: str, length: int, seconds: float) -> Linear | None:
    return Linear(length, seconds) if fidelity == "fine" else None


def time_checkpoints() -> list[float]:
    """A result cannot hold the time of its own last checkpoint."""
    spent, to_file = [], ChainTransfer.to_file

    def timed(*arguments: Any) -> None:
        started = time.perf_counter()
        to_file(*arguments)
        spent.append(time.perf_counter() - started)

    ChainTransfer.to_file = timed
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name, default in ("chains", 256), ("size", 10_000), ("steps", 150):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--solve-seconds", type=float, default=0.005)
    parser.add_argument("--plain", action="store_true")
    options, world, spent = parser.parse_args(), MPI.COMM_WORLD, time_checkpoints()
    named = f'[parameters.m]\nprior = "normal"\nmean = 0.0\nsd = 1.0\nsize = {options.size}\n'
    with tempfile.TemporaryDirectory() as own:
        folder = Path(world.bcast(own))
        if world.rank == 0:
            (folder / "job.toml").write_text(
                f'[model]\nfactory = "{Path(__file__).resolve()}:build"\nlength = {options.size}\n'
                f"seconds = {options.solve_seconds}\n{'' if options.plain else named}"
                f"[data]\nvalues = {[1.0] * READINGS}\nnoise_sd = 0.1\n"
            )
        world.Barrier()
        words = [f"--chains={options.chains}", f"--steps={options.steps}"]
        status = repcnld([str(folder / "job.toml"), *words, f"--output={folder / 'run.h5'}"])
        peaks = world.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
        if peaks:
            elapsed = Result(folder / "run.h5").totals["elapsed"].max() + spent[-1]
            print(
                f"peak MB by rank: {peaks}; the first over the least: {peaks[0] / min(peaks):.2f}"
            )
            print(f"{len(spent)} checkpoints: {sum(spent) / elapsed:.1%} of {elapsed:.0f} s")
    sys.exit(status)


if __name__ == "__main__":
    main()
