"""This checkout's effective samples per second, against those of older checkouts.

    python scripts/benchmarks/checkouts.py --baseline FOLDER [FOLDER …]

For each seed the checkouts take turns on two ranks, with default settings but for the steps
and chains. This checkout's summary scores them all. The ESS does not depend on the machine's speed
and the seconds do, so their ratios are also given apart. A short run weighs warm-up more than a
default one does.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from launching import THIS_CHECKOUT, run_on_two_ranks

from parallel_repcnld.analysis.summary import Summary, summarize

STEPS = {"permeability": 2000, "initial-center": 10_000}
MEASURES = ("ess_per_second", "min_ess_bulk", "elapsed_seconds")


def in_turns(
    checkouts: list[Path], problem: str, words: list[object], seeds: int
) -> dict[Path, list[Summary]]:
    runs: dict[Path, list[Summary]] = {checkout: [] for checkout in checkouts}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "run.h5")
        for seed in range(1, seeds + 1):
            # There and back, so that a steady drift favours none.
            for checkout in checkouts if seed % 2 else checkouts[::-1]:
                run_on_two_ranks(checkout, output, problem, *words, "--seed", seed)
                runs[checkout].append(run := summarize(output))
                found = f"ESS {run.min_ess_bulk:.0f} in {run.elapsed_seconds:.1f} s"
                print(f"{problem}, {checkout.name}, seed {seed}: {found}", file=sys.stderr)
    return runs


def ratios(ours: list[Summary], theirs: list[Summary], measure: str) -> str:
    """The geometric mean over the seeds, and the range."""
    each = [getattr(a, measure) / getattr(b, measure) for a, b in zip(ours, theirs, strict=True)]
    return f"{statistics.geometric_mean(each):.2f} ({min(each):.2f} to {max(each):.2f})"


def table(runs: dict[Path, list[Summary]]) -> str:
    lines = [
        "| checkout | ESS/s | ESS | seconds | R-hat | ESS/s, ours to its | ESS, ours to its "
        "| seconds, ours to its |",
        "| --- " * 8 + "|",
    ]
    for checkout, results in runs.items():
        is_ours = checkout == THIS_CHECKOUT
        cells = [
            "this one" if is_ours else checkout.name,
            *(f"{statistics.mean(getattr(r, name) for r in results):.4g}" for name in MEASURES),
            f"{max(result.max_r_hat for result in results):.3f}",
            *("" if is_ours else ratios(runs[THIS_CHECKOUT], results, name) for name in MEASURES),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--baseline", nargs="+", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=STEPS, default=list(STEPS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, help=f"after warm-up; by default {STEPS}")
    parser.add_argument("--chains", default="1", help="a number, or auto")
    options = parser.parse_args()
    checkouts = [THIS_CHECKOUT, *(folder.resolve() for folder in options.baseline)]
    for checkout in checkouts:
        if not (checkout / "parallel_repcnld").is_dir() or checkouts.count(checkout) > 1:
            parser.error(f"{checkout} is not another checkout of parallel-repcnld.")
    for problem in options.only:
        steps = options.steps or STEPS[problem]
        runs = in_turns(
            checkouts, problem, ["--steps", steps, "--chains", options.chains], options.seeds
        )
        print(
            f"\n{problem}, {steps:,} steps, {options.seeds} seed(s)\n\n{table(runs)}\n", flush=True
        )


if __name__ == "__main__":
    main()
