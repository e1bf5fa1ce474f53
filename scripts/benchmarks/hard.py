"""Default runs on posteriors with modes, stiff directions and ridges, against their exact answers.

    python scripts/benchmarks/hard.py [--only folded stiff hidden-mode ridge] [--seeds 10]

It counts solves and takes no time, so it may share a machine. Each run is repeated at a tenth of
its length, warm-up included, to see whether the verdict ever stands beside a wrong answer.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from parallel_repcnld.threads import default_to_one_thread

default_to_one_thread()
sys.path.append(str(Path(__file__).parents[2] / "tests"))

import hard_models  # noqa: E402
import numpy as np  # noqa: E402
from support import Z_LIMIT, z_score  # noqa: E402

from parallel_repcnld import sample  # noqa: E402
from parallel_repcnld.analysis.summary import summarize  # noqa: E402
from parallel_repcnld.arrays import Array  # noqa: E402

LENGTHS = {"whole": {}, "a tenth": {"steps": 1000, "warmup": 100}}
Checks = Callable[[Array], list[tuple[Array, float]]]  # from draws to series and their exact means


class Case(NamedTuple):
    name: str
    problem: dict[str, Any]
    checks: Checks
    most_seeds: int = 100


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


def measure(case: Case, seed: int, length: dict[str, int]) -> tuple[float, float, bool]:
    """The worst error in Monte Carlo errors, the ESS for 1,000 fine solves, and the verdict."""
    with tempfile.TemporaryDirectory() as folder:
        run = sample(**case.problem, **length, seed=seed, output=f"{folder}/run.h5")
        summary = summarize(f"{folder}/run.h5")
    errors = [
        abs(z_score(series, exact)) if np.ptp(1.0 * series) else np.inf
        for series, exact in case.checks(run.posterior.xi.values)
    ]
    return max(errors), 1000 * summary.ess_per_fine_solve, summary.converged


def main() -> None:
    families = ["folded", "stiff", "hidden-mode", "ridge"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=families, default=families)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    options, found = parser.parse_args(), {}
    for family in options.only:
        for seed in range(options.first_seed, options.seeds + 1):
            for case in (each for each in cases(family, seed) if seed <= each.most_seeds):
                for label, length in LENGTHS.items():
                    found.setdefault((case.name, label), []).append(
                        result := measure(case, seed, length)
                    )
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
