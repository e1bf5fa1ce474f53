"""Whether the first rank bears more of a large job than the others: its memory, and checkpoints.

    mpirun -n 4 python scripts/benchmarks/many_chains.py [--chains 256] [--size 10000] [--steps 150]

The model is linear, with ten readings, and sleeps a millisecond for a PDE solve.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

from parallel_repcnld.cli.main import main as repcnld
from parallel_repcnld.threads import default_to_one_thread

default_to_one_thread()

import numpy as np  # noqa: E402

from parallel_repcnld.storage.result import Result  # noqa: E402
from parallel_repcnld.storage.schema import PHASES  # noqa: E402

READINGS = 10


class Linear:
    def __init__(self, size: int) -> None:
        self.size = size
        self._matrix = np.random.default_rng(0).normal(size=(READINGS, size)) / size**0.5

    def predict(self, xi: np.ndarray) -> np.ndarray:
        time.sleep(0.001)
        return self._matrix @ xi

    def pullback(self, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights @ self._matrix


def build(comm: MPI.Comm, fidelity: str, size: int) -> Linear | None:
    return Linear(size) if fidelity == "fine" else None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name, default in ("chains", 256), ("size", 10_000), ("steps", 150):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, world = parser.parse_args(), MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as own:
        folder = Path(world.bcast(own))
        if world.rank == 0:
            (folder / "job.toml").write_text(
                f'[model]\nfactory = "{Path(__file__).resolve()}:build"\nsize = {options.size}\n'
                f"[data]\nvalues = {[1.0] * READINGS}\nnoise_sd = 0.1\n"
            )
        world.Barrier()
        words = [f"--chains={options.chains}", f"--steps={options.steps}"]
        status = repcnld([str(folder / "job.toml"), *words, f"--output={folder / 'run.h5'}"])
        peaks = world.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
        if peaks:
            totals = Result(folder / "run.h5").totals
            of_first_rank = totals["seconds"][:: world.size, :, PHASES.index("output")].sum()
            print(
                f"peak MB by rank: {peaks}; the first over the least: {peaks[0] / min(peaks):.2f}"
            )
            print(f"checkpoints: {of_first_rank / totals['elapsed'].max():.1%} of the time")
    sys.exit(status)


if __name__ == "__main__":
    main()
