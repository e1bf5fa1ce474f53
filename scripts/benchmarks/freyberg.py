"""A PEST case within a budget: our ensemble against ES-MDA, and our own share of the time.

    "$(scripts/benchmarks/setup-peers)" scripts/benchmarks/freyberg.py freyberg6_run.pst

The peer gets the prior as PEST++ takes it: normal as transformed, and clipped to the bounds.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from launching import THIS_CHECKOUT, run_on_two_ranks

from parallel_repcnld import load
from parallel_repcnld.config.load import load_config
from parallel_repcnld.inputs.pest.control import Control
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.storage.result import Result
from parallel_repcnld.storage.schema import PHASES

FORECASTS = ["headwater_20171130", "tailwater_20161130", "trgw_0_9_1_20161130"]
ASSIMILATIONS = 4
ALONE = SimpleNamespace(rank=0, size=1)  # a started MPI would not let this script call mpirun


@cache
def posed(case: str) -> tuple[Any, Any]:
    problem = make_problem(load_config(case), ALONE)
    return problem, problem.build(ALONE, "fine")


def solved(case: str, names: list[str], xi: np.ndarray) -> np.ndarray:
    """The readings, and then the forecasts."""
    model = posed(case)[1]
    readings, ((pack, labels),) = model.predict(xi), model.program.packs.items()
    return np.r_[readings, model.quantities(xi)[pack][list(map(labels.index, names))]]


def peer(given: argparse.Namespace, seed: int) -> tuple[np.ndarray, np.ndarray]:
    from iterative_ensemble_smoother import ESMDA

    problem, control = posed(given.case)[0], Control(Path(given.case))
    own = [control.parameters[e] for v in problem.prior(None, None).variables for e in v.labels]
    means, lower, upper = np.array([[*map(e.transformed, e[3:6])] for e in own]).T[..., None]
    sd, is_log = np.array([[control.prior_sd(e), e.transform == "log"] for e in own]).T[..., None]
    random, data = np.random.default_rng(seed), problem.likelihood
    members = random.normal(means, sd, (len(own), given.solves // (ASSIMILATIONS + 1)))
    smoother = ESMDA(data.noise_sd**2, data.values, alpha=ASSIMILATIONS, seed=random)
    with ProcessPoolExecutor(2) as pool:
        for left in range(ASSIMILATIONS, -1, -1):
            members = members.clip(lower, upper)
            values = np.where(is_log, 10**members, members).T
            found = np.array(list(pool.map(partial(solved, given.case, given.forecasts), values)))
            readings, forecasts = np.hsplit(found, [len(data.values)])
            if left:
                smoother.prepare_assimilation(Y=readings.T)
                members = smoother.assimilate_batch(X=members)
    return np.array(list(map(data.misfit, readings))), forecasts


def ours(given: argparse.Namespace, seed: int) -> tuple[np.ndarray, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder, "run.h5"), time.monotonic()
        run_on_two_ranks(THIS_CHECKOUT, path, given.case, "--solves", given.solves, "--seed", seed)
        seconds, run = time.monotonic() - started, load(path)
        solving = Result(path).totals["seconds"][..., PHASES.index("solves")].sum(axis=1).mean()
        shift = Result(path).ensemble.get("chance_shift", 0.0)
    print(f"{seconds:.0f} s, {1 - solving / seconds:.1%} of it ours; chance shift {shift:.2f} sd")
    forecasts = np.column_stack([run.ensemble[name][0] for name in given.forecasts])
    return run.ensemble_stats["potential"].values[0], forecasts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=lambda name: str(Path(name).absolute()))
    parser.add_argument("--solves", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--forecasts", nargs="+", default=FORECASTS)
    given = parser.parse_args()
    for seed in range(given.seeds):
        for method in ours, peer:
            misfits, forecasts = method(given, seed)
            spreads = (f"{each.mean():.5g} ± {each.std(ddof=1):.3g}" for each in forecasts.T)
            line = f"median misfit {np.median(misfits):.1f}; {', '.join(spreads)}"
            print(f"{method.__name__}, seed {seed}: {line}", flush=True)
