"""hIPPYlib's tutorial on subsurface flow, solved by its gpCN and by our default, on the same cores.

    source scripts/activate
    mpirun -n 2 python scripts/benchmarks/subsurface.py "$(scripts/benchmarks/setup-hippylib)"

The measure is the bulk ESS per second of the tutorial's quantity of interest, the logarithm of the
flux through the bottom. hIPPYlib runs a chain on each core, and its time includes the MAP point and
the eigenpairs. Ours includes the survey, the warm-up and each draw's flux.
Results are kept, so a second call continues the first.
"""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import subsurface_model
from mpi4py import MPI
from peer_table import Run, kept, table
from scoring import arviz, score
from timing import WORLD, machine, quiet_barrier

from parallel_repcnld import sample
from parallel_repcnld.arrays import Array
from parallel_repcnld.parallel.stopping.failure import Alarm
from parallel_repcnld.storage.result import Result

BURN_IN_SHARE = 1 / 11  # as in the tutorial
AGREEMENT = 1e-5  # relative; the two libraries have different rules of quadrature
Z_LIMIT = 4


def call_hippylib(python: str, *arguments: object) -> None:
    """Without the launcher's variables, so that its own MPI takes it for a job of one."""
    passed = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    command = [python, Path(__file__).with_name("subsurface_hippylib.py"), *arguments]
    subprocess.run(
        list(map(str, command)),
        env=passed | {"OMP_NUM_THREADS": "1"},
        stdout=sys.stderr,
        check=True,
    )


def measured(values: Array, seconds: float, solves: int, note: str) -> Run:
    found = score(values[..., None])
    if found["ess"]:
        found |= {"mean": values.mean(), "mcse": float(arviz.mcse(values))}
    return {**found, "seconds": seconds, "fine_solves": solves, "note": note}


class Subsurface:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self._file = options, options.folder.resolve() / "problem.npz"
        if WORLD.rank == 0 and not self._file.exists():
            options.folder.mkdir(parents=True, exist_ok=True)
            call_hippylib(options.python, "pose", self._file)
        quiet_barrier()
        self._posed = dict(np.load(self._file))

    def check(self) -> str:
        posed, model = self._posed, subsurface_model.build(MPI.COMM_SELF, "fine", str(self._file))
        xi = np.linalg.solve(posed["root"], posed["truth"])
        residuals = (model.predict(xi) - posed["data"]) / posed["noise_sd"]
        ours = residuals @ residuals / 2, xi @ xi / 2, np.log(model.quantities(xi)["flux"]).item()
        names = "misfit", "prior energy", "log flux"
        pairs = zip(names, ours, posed["at_truth"], strict=True)
        text = "At the true field, ours and hIPPYlib's: "
        text += "; ".join(f"{name} {own:.8g} and {other:.8g}" for name, own, other in pairs)
        if not np.allclose(ours, posed["at_truth"], rtol=AGREEMENT, atol=0):
            raise RuntimeError(f"The two problems differ. {text}.")
        return f"{text}."

    def theirs(self, seed: int) -> Run:
        options = self._options
        path, own_seed = options.folder / f"chain-{WORLD.rank}.npz", WORLD.size * seed + WORLD.rank
        call_hippylib(
            options.python, "chain", self._file, path, own_seed, options.seconds, options.step
        )
        chains = WORLD.allgather(dict(np.load(path)))
        made = min(len(chain["values"]) for chain in chains)
        values = np.array([chain["values"][int(BURN_IN_SHARE * made) : made] for chain in chains])
        seconds, fitting = (
            max(float(c[key]) for c in chains) for key in ("seconds", "fit_seconds")
        )
        accepted = np.count_nonzero(np.diff(values)) / values.size
        note = f"{fitting:.1f} s for the fit, then {made:,} steps a chain, {accepted:.0%} accepted"
        return measured(values, seconds, sum(chain["solves"] for chain in chains), note)

    def ours(self, seed: int) -> Run:
        options, output = self._options, self._options.folder / "run.h5"
        settings = {"model.problem": str(self._file), "model.has_coarse": not options.no_coarse}
        run = sample(
            subsurface_model.build,
            data=self._posed["data"],
            noise_sd=float(self._posed["noise_sd"]),
            steps=options.steps,
            warmup=options.warmup,
            seed=seed,
            output=output,
            overwrite=True,
            settings=settings,
            progress=False,
        )
        totals, values = Result(output).totals, np.log(run.posterior["flux"].values)
        note = f"{values.size:,} steps after warm-up"
        return measured(values, totals["elapsed"].max(), totals["solves"][..., :2].sum(), note)


def compare_means(ours: Run, theirs: Run) -> str:
    if "mean" not in ours or "mean" not in theirs:
        return f"Seed {ours['seed']}: too few distinct draws to compare the means."
    z = abs(ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse"], theirs["mcse"])
    both = " and ".join(f"{run['mean']:.4f} ± {run['mcse']:.4f}" for run in (ours, theirs))
    verdict = "agree" if z < Z_LIMIT else "DISAGREE"
    return f"Seed {ours['seed']}: mean log flux {both}, which {verdict} ({z:.1f} errors apart)."


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("python", help="what setup-hippylib prints")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=60.0, help="of hIPPYlib's chains")
    parser.add_argument("--step", type=float, default=0.9, help="of gpCN; 0.9 is the tutorial's")
    parser.add_argument("--steps", type=int, default=1000, help="of our run, after warm-up")
    parser.add_argument("--warmup", type=int, help="of our run, if not the default")
    parser.add_argument("--no-coarse", action="store_true", help="give ours no coarse mesh")
    parser.add_argument("--folder", type=Path, default=Path("results/subsurface"))
    options = parser.parse_args()
    problem = Subsurface(options)
    lines = [problem.check()]
    variant = f", warm-up {options.warmup}" * (options.warmup is not None)
    sides = {
        f"default, {options.steps} steps{variant}{', fine' * options.no_coarse}": problem.ours,
        f"gpCN, {options.step:g}, {options.seconds:g} s": problem.theirs,
    }
    pairs = [
        [kept(options.folder, label, seed, partial(run, seed)) for label, run in sides.items()]
        for seed in range(1, options.seeds + 1)
    ]
    ours, theirs = map(list, zip(*pairs, strict=True))
    results = {"**default**": ours, f"hIPPYlib gpCN, step {options.step:g}": theirs}
    lines += [compare_means(*pair) for pair in pairs]
    if WORLD.rank == 0:
        print(f"\nsubsurface ({machine()})\n\n{table(results, ours)}\n", *lines, sep="\n")


if __name__ == "__main__":
    with Alarm(WORLD):
        main()
