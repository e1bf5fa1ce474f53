"""Effective samples per second: our sampler, the paper's, and the peers, on the same two cores.

    source scripts/activate
    mpirun -n 2 "$(scripts/benchmarks/setup-peers)" scripts/benchmarks/peers.py --z-hat z_hat.txt

Every run gets the same wall time, from the moment its models are built. A peer runs a chain on
each rank and loses its first fifth as burn-in. Its settings are the best of a few, by trials that
are not charged to it. Results are kept, so a second call continues the first.
"""

import argparse
import json
import statistics
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import peer_samplers as peers
from mpi4py import MPI
from scoring import score
from timing import WORLD, machine

from parallel_repcnld import sample
from parallel_repcnld.config.load import load_config
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.parallel.failure import Alarm
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import hint, make_prior
from parallel_repcnld.storage.result import Result

BENCHMARK_CONFIG = Path(__file__).parents[2] / "examples/aristoff_bangerth/config.toml"
SECONDS = {"permeability": 45, "initial-center": 15, "aristoff-bangerth": 30}
TRIAL_SHARE = 0.4
BURN_IN_SHARE = 0.2
UNTEMPERED = {"sampler.method": "pcnld", "sampler.chains": 2, "sampler.delayed_acceptance": True}
# The scale of a first proposal, and the NUTS step sizes to try beside its own.
SCALES = {"permeability": 0.15, "initial-center": 0.05, "aristoff-bangerth": 0.03}
NUTS_STEPS = {
    "permeability": (0.12, 0.17, 0.25),
    "initial-center": (0.004, 0.007),
    "aristoff-bangerth": (0.02,),
}


def candidates(problem: str) -> dict[str, tuple[Any, list[tuple[Any, ...]]]]:
    scale = SCALES[problem]
    found: dict[str, tuple[Any, list[tuple[Any, ...]]]] = {
        "tinyDA pCN": (peers.metropolis, [("pcn", scale)]),
        "tinyDA adaptive Metropolis": (peers.metropolis, [("am", scale)]),
        "CUQIpy NUTS": (peers.nuts, [(step,) for step in (None, *NUTS_STEPS[problem])]),
    }
    if problem == "aristoff-bangerth":
        return {**found, "authors' random walk": (peers.random_walk, [(0.0725,), (0.09,)])}
    delayed = [("pcn", scale, 30), *(("am", scale, subchain) for subchain in (20, 40, 80))]
    return {**found, "tinyDA delayed acceptance": (peers.delayed_acceptance, delayed)}


class Contest:
    def __init__(self, name: str, options: argparse.Namespace) -> None:
        self.name, self.seconds = name, options.time_factor * SECONDS[name]
        self._folder = options.folder / name
        self._folder.mkdir(parents=True, exist_ok=True)
        self._source, self._settings = name, {}
        if name == "aristoff-bangerth":
            self._source, self._settings = BENCHMARK_CONFIG, {"data.file": options.z_hat}
        config = load_config(self._source, self._settings)
        problem, started = make_problem(config, WORLD), time.perf_counter()
        built = {each: problem.build(MPI.COMM_SELF, each) for each in ("fine", "coarse")}
        self._set_up_seconds = WORLD.bcast(time.perf_counter() - started)
        prior, self._ledger = make_prior(config, hint(built["fine"], "size")), Ledger()
        self._start = problem.start_position(prior)
        self._potentials = {
            each: Potential(
                problem.checked(model, each, prior.size), problem.likelihood, prior, self._ledger
            )
            for each, model in built.items()
            if model is not None
        }

    def kept(self, label: str, measure: Any, *arguments: Any) -> dict[str, Any]:
        path = self._folder / f"{label}.json"
        if not WORLD.bcast(path.exists()):
            found = measure(*arguments)
            if WORLD.rank == 0:
                path.write_text(json.dumps(found, default=float))
                print(
                    f"{self.name}, {label}: {found['ess'] / found['seconds']:.3g} ESS/s", flush=True
                )
        return dict(WORLD.bcast(json.loads(path.read_text()) if WORLD.rank == 0 else None))

    def ours(self, seed: int, paper: bool, settings: dict[str, Any]) -> dict[str, Any]:
        path = self._folder / "run.h5"
        limit = {"output.wall_seconds": self.seconds + self._set_up_seconds}
        sample(
            self._source,
            paper=paper,
            steps=10**9,
            seed=seed,
            output=path,
            overwrite=True,
            settings={**self._settings, **limit, **settings},
            progress=False,
        )
        result = Result(path)
        draws = result.read("posterior/xi")
        if paper:  # it has no warm-up of its own
            draws = draws[:, int(BURN_IN_SHARE * result.draws) :]
        spent = {
            "seconds": result.totals["elapsed"].max(),
            "fine_solves": result.totals["solves"][..., :2].sum(),
        }
        return {**score(self.name, draws), **spent}

    def peer(
        self, seed: int, seconds: float, sampler: Any, settings: tuple[Any, ...]
    ) -> dict[str, Any]:
        np.random.seed(WORLD.size * seed + WORLD.rank)  # the peers use NumPy's global stream
        self._ledger.solves.clear()
        WORLD.Barrier()
        started, positions = time.perf_counter(), []
        for position in sampler(self._potentials, self._start.copy(), *settings):
            positions.append(position)
            if time.perf_counter() - started > seconds:
                break
        elapsed = WORLD.allreduce(time.perf_counter() - started, MPI.MAX)
        prior, solves = self._potentials["fine"].prior, self._ledger.solves
        chains = WORLD.allgather(np.array([prior.colour(each) for each in positions]))
        length = int((1 - BURN_IN_SHARE) * min(map(len, chains)))
        draws = np.array([chain[len(chain) - length :] for chain in chains])
        fine_solves = WORLD.allreduce(solves["fine_forward"] + solves["fine_adjoint"])
        return {**score(self.name, draws), "seconds": elapsed, "fine_solves": fine_solves}

    def tuned(self, label: str, sampler: Any, choices: list[tuple[Any, ...]]) -> tuple[Any, ...]:
        def rate(choice: tuple[Any, ...]) -> float:
            trial = self.kept(
                f"trial {label} {choice}", self.peer, 0, TRIAL_SHARE * self.seconds, sampler, choice
            )
            return float(trial["ess"] / trial["seconds"])

        return choices[0] if len(choices) == 1 else max(choices, key=rate)

    def run(self, seeds: int) -> dict[str, list[dict[str, Any]]]:
        entries: dict[str, tuple[Any, ...]] = {"default": (self.ours, False, {})}
        if self.name != "aristoff-bangerth":  # the paper has no settings for it
            entries["--paper"] = self.ours, True, {}
        if self.name == "permeability":
            entries["two chains of one temperature"] = self.ours, False, UNTEMPERED
        for label, (sampler, choices) in candidates(self.name).items():
            best = self.tuned(label, sampler, choices)
            entries[f"{label} {best}"] = self.peer, self.seconds, sampler, best
        runs: dict[str, list[dict[str, Any]]] = {label: [] for label in entries}
        for seed in range(1, seeds + 1):  # in turns, as the machine's speed drifts
            for label, (measure, *arguments) in entries.items():
                runs[label].append(self.kept(f"{label} seed {seed}", measure, seed, *arguments))
        return runs


def table(runs: dict[str, list[dict[str, Any]]]) -> str:
    def worst(results: list[dict[str, Any]], key: str) -> str:
        values = [result[key] for result in results if result[key] is not None]
        return f"{max(values):.3f}" if values else ""

    lines = [
        "| sampler | ESS/s | range | ESS per 1,000 fine solves | R-hat | error | failed |",
        "| --- " * 7 + "|",
    ]
    for label, results in runs.items():
        rates = [result["ess"] / result["seconds"] for result in results]
        per_solve = statistics.mean(
            1000 * result["ess"] / result["fine_solves"] for result in results
        )
        lines.append(
            f"| {label} | {statistics.mean(rates):.3g} | {min(rates):.3g} to {max(rates):.3g} "
            f"| {per_solve:.3g} | {worst(results, 'r_hat')} | {worst(results, 'error')} "
            f"| {sum(result['failed'] for result in results)} of {len(results)} |"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=SECONDS, default=list(SECONDS))
    parser.add_argument("--z-hat", help="the measurements of Aristoff and Bangerth")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-factor", type=float, default=1.0, help="lengthens every run")
    parser.add_argument("--folder", type=Path, default=Path("results/peers"))
    options = parser.parse_args()
    for name in options.only:
        if name == "aristoff-bangerth" and options.z_hat is None:
            text = f"{name} is skipped: name its measurements with --z-hat."
        else:
            contest = Contest(name, options)
            text = f"{name}, {contest.seconds:g} s a run ({machine()})\n\n"
            text += table(contest.run(options.seeds))
        if WORLD.rank == 0:
            print(f"\n{text}\n", flush=True)


if __name__ == "__main__":
    with Alarm(WORLD), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        main()
