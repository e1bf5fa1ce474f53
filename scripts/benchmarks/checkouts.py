"""This checkout's effective samples per second, against those of other checkouts.

    python scripts/benchmarks/checkouts.py [--baseline FOLDER …]

For each seed the checkouts take turns on two ranks, with default settings but for the steps
and chains. This checkout's summary scores them all. The ESS does not depend on the machine's speed
and the seconds do, so their ratios are also given apart. A short run weighs warm-up more than a
default one does. `--defaults` gives the command lines no options.
"""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from launching import THIS_CHECKOUT, run_on_two_ranks

from parallel_repcnld.analysis.summary import summarize

STEPS = {"permeability": 2000, "initial-center": 10_000}
MEASURES = ("ess_per_second", "min_ess_bulk", "elapsed_seconds")
OURS = "this one"


class Run(NamedTuple):
    ess_per_second: float
    min_ess_bulk: float
    elapsed_seconds: float
    max_r_hat: float


def run_checkout(checkout: Path, words: list[object], folder: Path, seed: int) -> Run:
    run_on_two_ranks(checkout, folder / "run.h5", *words, "--seed", seed)
    summary = summarize(folder / "run.h5")
    return Run(*(getattr(summary, name) for name in Run._fields))


def in_turns(entrants: dict[str, Callable[[Path, int], Run]], seeds: int) -> dict[str, list[Run]]:
    runs: dict[str, list[Run]] = {name: [] for name in entrants}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1, seeds + 1):
            # There and back, so that a steady drift favours none.
            for name in entrants if seed % 2 else reversed(entrants):
                runs[name].append(run := entrants[name](Path(folder), seed))
                found = f"ESS {run.min_ess_bulk:.0f} in {run.elapsed_seconds:.1f} s"
                print(f"{name}, seed {seed}: {found}", file=sys.stderr)
    return runs


def ratios(ours: list[Run], theirs: list[Run], measure: str) -> str:
    """The geometric mean over the seeds, and the range."""
    each = [getattr(a, measure) / getattr(b, measure) for a, b in zip(ours, theirs, strict=True)]
    return f"{statistics.geometric_mean(each):.2f} ({min(each):.2f} to {max(each):.2f})"


def table(runs: dict[str, list[Run]]) -> str:
    lines = [
        "| checkout | ESS/s | ESS | seconds | R-hat | ESS/s, ours to its | ESS, ours to its "
        "| seconds, ours to its |",
        "| --- " * 8 + "|",
    ]
    for entrant, results in runs.items():
        is_ours = entrant == OURS
        cells = [
            Path(entrant).name,
            *(f"{statistics.mean(getattr(r, name) for r in results):.4g}" for name in MEASURES),
            f"{max(result.max_r_hat for result in results):.3f}",
            *("" if is_ours else ratios(runs[OURS], results, name) for name in MEASURES),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--baseline", nargs="+", type=Path, default=[], metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=STEPS, default=list(STEPS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, help=f"after warm-up; by default {STEPS}")
    parser.add_argument("--chains", default="1", help="a number, or auto")
    parser.add_argument("--defaults", action="store_true", help="in place of those two")
    options = parser.parse_args()
    checkouts = [THIS_CHECKOUT, *(folder.resolve() for folder in options.baseline)]
    for checkout in checkouts:
        if not (checkout / "parallel_repcnld").is_dir() or checkouts.count(checkout) > 1:
            parser.error(f"{checkout} is not another checkout of parallel-repcnld.")
    for problem in options.only:
        steps = options.steps or STEPS[problem]
        words = [] if options.defaults else ["--steps", steps, "--chains", options.chains]
        entrants = {
            OURS if each == THIS_CHECKOUT else str(each): partial(
                run_checkout, each, [problem, *words]
            )
            for each in checkouts
        }
        runs = in_turns(entrants, options.seeds)
        print(f"\n{problem}", *words, f"({options.seeds} seeds)\n\n{table(runs)}\n", flush=True)


if __name__ == "__main__":
    main()
