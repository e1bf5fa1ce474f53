"""Whether ending a run on its ESS biases it, against runs of a fixed length.

    python scripts/stopping_bias.py [--runs 100] [--ess 400]

The posterior is skewed, so that a chain which has missed the long tail looks better mixed. The
smallest ESS that the verdict allows is the hardest case.
"""

import argparse
import tempfile

import numpy as np

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize

DATUM, NOISE = 0.8, 0.4


class Exponential:
    def predict(self, xi: np.ndarray) -> np.ndarray:
        return np.exp(xi)

    def pullback(self, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights * np.exp(xi)


def exact_moments() -> tuple[float, float]:
    grid = np.linspace(-8, 4, 20_001)
    density = np.exp(-0.5 * grid**2 - 0.5 * ((np.exp(grid) - DATUM) / NOISE) ** 2)
    mean = np.average(grid, weights=density)
    return mean, np.average((grid - mean) ** 2, weights=density) ** 0.5


def measure(seed: int, **length: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        sample(
            lambda comm, fidelity: Exponential() if fidelity == "fine" else None,
            **{"data": [DATUM], "noise_sd": NOISE, "prior_mean": [0.0], "progress": False},
            **{"method": "pcnld", "warmup": 200, "seed": seed, "output": f"{folder}/run.h5"},
            **length,
        )
        found = summarize(f"{folder}/run.h5")
    estimate = found.parameters[0]
    return [estimate.mean, estimate.sd, estimate.mcse_mean, found.draws]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--ess", type=float, default=400)
    options, (mean, sd) = parser.parse_args(), exact_moments()
    stopped = np.array([measure(seed, ess=options.ess) for seed in range(options.runs)])
    steps = round(stopped[:, 3].mean())
    fixed = np.array([measure(options.runs + seed, steps=steps) for seed in range(options.runs)])
    print("| runs end | bias of the mean, in sd | bias of the sd, in sd | within two errors |")
    print("| --- " * 4 + "|")
    for name, runs in (f"at an ESS of {options.ess:g}", stopped), (f"after {steps} steps", fixed):
        errors = (runs[:, :2] - [mean, sd]) / sd
        biases = zip(errors.mean(axis=0), errors.std(axis=0) / len(runs) ** 0.5, strict=True)
        cells = " | ".join(f"{bias:+.3f} ± {error:.3f}" for bias, error in biases)
        print(f"| {name} | {cells} | {np.mean(abs(runs[:, 0] - mean) < 2 * runs[:, 2]):.0%} |")


if __name__ == "__main__":
    main()
