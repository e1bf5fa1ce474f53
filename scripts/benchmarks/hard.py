"""Default runs on posteriors with modes, stiff directions and ridges, against their exact answers.

    python scripts/benchmarks/hard.py [--only folded stiff hidden-mode ridge] [--seeds 10]

It counts solves and takes no time, so it may share a machine. Each run is repeated at a tenth of
its length, warm-up included, to see whether the verdict ever stands beside a wrong answer.
`--chains 64 --ess 5000` gives the draws of the command line on 64 ranks.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from parallel_repcnld.runtime.threads import default_to_one_thread

default_to_one_thread()
sys.path.append(str(Path(__file__).parents[2] / "tests"))

import hard_models  # noqa: E402
import numpy as np  # noqa: E402
from support import Z_LIMIT, z_score  # noqa: E402

from parallel_repcnld import sample  # noqa: E402
from parallel_repcnld.analysis.summary import summarize  # noqa: E402
from parallel_repcnld.arrays import Array  # noqa: E402
from parallel_repcnld.storage.result import Result  # noqa: E402

STEPS = 10_000  # of all chains together, unless an ESS is asked for
FEWEST_STEPS = 8  # that a Monte Carlo error can be had from
Checks = Callable[[Array], list[tuple[Array, float]]]  # from draws to series and their exact means


class Case(NamedTuple):
    name: str
    problem: dict[str, Any]
    checks: Checks
    most_seeds: int = 100


class Measured(NamedTuple):
    worst_error: float  # in Monte Carlo errors
    ess_per_1000_solves: float
    converged: bool


def cases(family: str, seed: int) -> Iterator[Case]:
    """Each seed has its own rotation and data."""
    if family == "folded":
        for shape in (20, 12, 1), (60, 24, 3):
            fine, bent = (hard_models.folded(*shape, bend, seed) for bend in (0.0, 0.3))
            for name, coarse in ("", None), (", bent coarse model", bent):
                yield Case(f"Folded {shape}{name}", hard_models.problem(fine, coarse), shares(fine))
    if family == "stiff":
        for shape in (200, 40, 3e3), (2000, 200, 1e3):
            fine = hard_models.stiff(*shape, seed)
            yield Case(f"Stiff {shape}", hard_models.problem(fine), moments(fine), 2)
    if family == "hidden-mode":
        share = hard_models.rippled_share_below_zero()
        yield Case("Hidden mode", hard_models.RIPPLED, lambda xi: [(xi[..., 0] < 0, share)])
    if family == "ridge":
        fine, coarse = hard_models.MirroredDarcy(16), hard_models.MirroredDarcy(8)
        for noise in 0.01, 0.001:
            problem = hard_models.ridge_problem(fine, coarse, noise, seed)
            yield Case(f"Ridge, 16² differences, noise {noise:.1%}", problem, odd_modes(fine), 2)


def shares(model: Any) -> Checks:
    return lambda xi: list(model.mode_indicators(xi))


def moments(model: Any) -> Checks:
    """Of twenty directions, from the stiffest to the softest."""
    means, variances = model.moments()

    def checks(xi: Array) -> list[tuple[Array, float]]:
        standard = np.moveaxis((xi @ model.rows.T - means) / variances**0.5, 2, 0)
        chosen = standard[:: len(standard) // 20]
        return [(each, 0.0) for each in chosen] + [(each**2, 1.0) for each in chosen]

    return checks


def odd_modes(model: Any) -> Checks:
    def checks(xi: Array) -> list[tuple[Array, float]]:
        odd = xi[..., model.odd]
        widest = np.linalg.svd(odd[0], full_matrices=False).Vh[0]
        return [(each, 0.0) for each in np.moveaxis(odd, 2, 0)] + [(odd @ widest > 0, 0.5)]

    return checks


def whole_and_short(case: Case, seed: int, chains: int, ess: float | None) -> dict[str, Measured]:
    length = {"ess": ess} if ess else {"steps": STEPS // chains}
    whole, steps, warmup = measure(case, seed=seed, chains=chains, **length)
    tenth = {"steps": max(steps // 10, FEWEST_STEPS), "warmup": warmup // 10}
    return {"whole": whole, "a tenth": measure(case, seed=seed, chains=chains, **tenth)[0]}


def measure(case: Case, **settings: Any) -> tuple[Measured, int, int]:
    """With each chain's steps after warm-up, and in it."""
    with tempfile.TemporaryDirectory() as folder:
        run = sample(**case.problem, **settings, output=(path := f"{folder}/run.h5"))
        summary, warmup = summarize(path), Result(path).plan["warmup"]
    errors = [
        abs(z_score(series, exact)) if np.ptp(1.0 * series) else np.inf
        for series, exact in case.checks(run.posterior.xi.values)
    ]
    found = Measured(max(errors), 1000 * summary.ess_per_fine_solve, summary.converged)
    return found, summary.draws, warmup


def main() -> None:
    families = ["folded", "stiff", "hidden-mode", "ridge"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=families, default=families)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--ess", type=float)
    options, found = parser.parse_args(), {}
    for family in options.only:
        for seed in range(options.first_seed, options.seeds + 1):
            for case in (each for each in cases(family, seed) if seed <= each.most_seeds):
                runs = whole_and_short(case, seed, options.chains, options.ess)
                for label, result in runs.items():
                    found.setdefault((case.name, label), []).append(result)
                    print(case.name, label, seed, result, file=sys.stderr, flush=True)
    print("| problem | length | right | worst error | ESS/1,000 solves | converged | wrongly |")
    print("| --- " * 7 + "|")
    for (name, label), results in found.items():
        errors, rates, verdicts = map(np.array, zip(*results, strict=True))
        print(
            f"| {name} | {label} | {np.sum(errors < Z_LIMIT)} of {len(errors)} "
            f"| {errors.max():.1f} | {rates.min():.3g} | {verdicts.sum()} "
            f"| {np.sum(verdicts & (errors >= Z_LIMIT))} |"
        )


if __name__ == "__main__":
    main()
