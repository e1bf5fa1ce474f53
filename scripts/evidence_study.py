"""The log evidence of default runs against exact values, and the solves that it adds.

    python scripts/evidence_study.py [--only linear folded …] [--seeds 10] [--chains 2]

It counts solves and takes no time, so it may share a machine. Each seed has its own data.
`permeability` has no exact value, and needs Firedrake.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from parallel_repcnld.runtime.threads import default_to_one_thread

default_to_one_thread()
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import evidence_cases  # noqa: E402
import numpy as np  # noqa: E402
import rugged_models  # noqa: E402

from parallel_repcnld import sample  # noqa: E402
from parallel_repcnld.analysis.summary import summarize  # noqa: E402
from parallel_repcnld.storage.result import Result  # noqa: E402

CASES = {
    "linear": evidence_cases.linear,
    "folded": evidence_cases.folded,
    "learnt-noise": evidence_cases.learnt_noise,
    "learnt-field": evidence_cases.learnt_field,
    "layers": lambda seed: rugged_models.layers(seed)[::3],
    "echoes": lambda seed: rugged_models.echoes(4, seed)[::3],
    "permeability": lambda seed: ({}, np.nan),
}


def measure(name: str, seed: int, chains: int, ess: float) -> tuple[float, float, float]:
    """How far the estimate is off, its stated error, and its solves over those of the sampling."""
    arguments, exact = CASES[name](seed)
    with tempfile.TemporaryDirectory() as folder:
        settings = {"seed": seed, "chains": chains, "ess": ess, "progress": False}
        sample(**arguments, **settings, evidence=True, output=(path := f"{folder}/run.h5"))
        summary, added = summarize(path), Result(path).checkpoint(0)["evidence"]["solves"]
    share = added / (summary.solves["fine_forward"] + summary.solves["fine_adjoint"] - added)
    found = summary.evidence
    print(name, seed, found or summary.advice[-1], exact, added, file=sys.stderr, flush=True)
    return (found.log - exact, found.error, share) if found else (np.nan, np.nan, share)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--ess", type=float, default=1000)
    options = parser.parse_args()
    print("| problem | given | within 3 errors | worst, in errors | largest error | added solves |")
    print("| --- " * 6 + "|")
    for name in options.only:
        runs = [measure(name, 1 + i, options.chains, options.ess) for i in range(options.seeds)]
        misses, errors, shares = np.transpose(runs)
        scores = abs(misses) / errors
        print(
            f"| {name} | {np.isfinite(errors).sum()} of {len(runs)} | {np.sum(scores < 3)} "
            f"| {np.fmax.reduce(scores):.1f} | {np.fmax.reduce(errors):.3f} "
            f"| at most {shares.max():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
