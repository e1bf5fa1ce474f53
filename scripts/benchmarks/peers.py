"""The race: our sampler and its peers, on the same two cores, to the same precision.

    mpirun -n 2 "$(scripts/benchmarks/setup-peers)" scripts/benchmarks/peers.py \\
        --z-hat z_hat.txt --hippylib "$(scripts/benchmarks/setup-hippylib)"

A run has arrived when each parameter has the bulk and tail ESS, with R-hat under 1.01, and its
answer agrees with the reference. Warm-up is charged, and building the model is not.
Results are kept, so a second call continues the first. Delete a run's file to repeat it.
"""

import argparse
import json
import sys
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import peer_hippylib
import peer_nutpie
import peer_samplers
from contest import Contest, Limit
from peer_problems import EVENTS, subsurface_file
from peer_table import OURS, Row, Run, draw, has_arrived, table
from timing import WORLD, machine

from parallel_repcnld.parallel.stopping.failure import Alarm

PATIENCE = 20  # with a peer, in units of our own cost
OUR_TIME = 6  # in units of the most that a peer gets, as no lead is known until ours arrives
CHAINS = {
    "nutpie": peer_nutpie.draws,
    "nutpie, low rank": partial(peer_nutpie.draws, is_low_rank=True),
    "tinyDA": peer_samplers.delayed_acceptance,
    "emcee": peer_samplers.ensemble,
    "emcee, DE moves": partial(peer_samplers.ensemble, for_modes=True),
}


def run_peer(contest: Contest, name: str, seed: int, limit: Limit, options: Any) -> Run:
    if name == "nautilus":
        return contest.nautilus(seed, limit)
    if name == "hIPPYlib":
        path = subsurface_file(options)
        begin = partial(peer_hippylib.fields, options.hippylib, path)
        return contest.chains(begin, seed, limit, np.linalg.inv(np.load(path)["root"]))
    return contest.chains(CHAINS[name], seed, limit)


def race(problem: str, options: argparse.Namespace) -> list[Row]:
    event, folder = EVENTS[problem], options.folder / f"{problem}, ESS {options.ess:g}"
    folder.mkdir(parents=True, exist_ok=True)
    contest = cache(lambda: Contest(event.pose(options), options.ess, folder))
    peers = [each for each in event.peers if each in (options.peers or event.peers)]
    runs: dict[str, list[Run]] = {name: [] for name in (OURS, *peers)}

    def measure(name: str, seed: int) -> Run:
        if name == OURS:
            return contest().ours(seed, Limit(OUR_TIME * options.most_seconds))
        most, ours = {"seconds": options.most_seconds, "solves": np.inf}, runs[OURS][-1]
        if has_arrived(ours):
            most[event.measure] = min(most[event.measure], PATIENCE * ours[event.measure])
        return run_peer(contest(), name, seed, Limit(**most), options)

    for seed, name in product(range(1, options.seeds + 1), runs):  # in turns, as speed drifts
        path = folder / f"{name}, seed {seed}.json"
        if WORLD.bcast(path.exists()):
            text = WORLD.bcast(path.read_text())
        else:
            text = WORLD.bcast(json.dumps(measure(name, seed), default=float))
            if WORLD.rank == 0:
                path.write_text(text)
                print(f"{problem}, {path.stem}: {text}", file=sys.stderr, flush=True)
        runs[name].append(json.loads(text))
    return [Row(problem, name, event.measure, runs[name], runs[OURS]) for name in runs]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=EVENTS, default=list(EVENTS))
    parser.add_argument("--peers", nargs="+", choices=[*CHAINS, "nautilus", "hIPPYlib"])
    parser.add_argument("--z-hat", help="the measurements of Aristoff and Bangerth")
    parser.add_argument("--hippylib", metavar="PYTHON", help="what setup-hippylib prints")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ess", type=float, default=1000)
    parser.add_argument("--most-seconds", type=float, default=600, help="of a peer's run")
    parser.add_argument("--folder", type=Path, default=Path("results/peers"))
    options, rows = parser.parse_args(), []
    for problem in options.only:
        if not (needs := EVENTS[problem].needs) or getattr(options, needs):
            rows += race(problem, options)
        elif WORLD.rank == 0:
            print(f"{problem} is skipped: it needs --{needs.replace('_', '-')}.", file=sys.stderr)
    if rows and WORLD.rank == 0:
        draw(rows, path := options.folder / "race.png")
        print(f"To an ESS of {options.ess:,g} ({machine()})\n\n{table(rows)}\n\nFigure: {path}")


if __name__ == "__main__":
    with Alarm(WORLD), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        main()
