"""What `predict` and `worth` cost, and whether a chosen well removes the variance that was said.

python scripts/benchmarks/afterwards.py costs | drill
"""

import argparse
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray

from parallel_repcnld import predict, sample, worth

EXAMPLE = Path(__file__).parents[2] / "examples" / "next_well"
PLAN, FORECAST, NOISE = {"model.pumping": 1500.0}, "marsh[1]", 0.1
SOLVE_SECONDS = 0.01


def costs(folder: Path) -> None:
    matrix, solving = np.random.default_rng(0).normal(size=(100, 10)), [0.0]

    def build(comm: Any, fidelity: str, seconds: float = 0.0) -> Any:
        def solve(xi: np.ndarray) -> np.ndarray:
            started = time.perf_counter()
            while time.perf_counter() < started + seconds:
                pass
            solving[0] += time.perf_counter() - started
            return matrix @ xi

        model = SimpleNamespace(predict=solve, pullback=lambda _, weights: weights @ matrix)
        return model if fidelity == "fine" else None

    given = {"data": np.zeros(100), "noise_sd": 1.0, "prior_mean": np.zeros(10), "progress": False}
    sample(build, steps=2000, output=folder / "run.h5", **given)
    solving[0], started = 0.0, time.perf_counter()
    slow = {"model.seconds": SOLVE_SECONDS}
    predict(folder / "run.h5", build, settings=slow, output=folder / "later.h5", progress=False)
    print(f"predict: {1 - solving[0] / (time.perf_counter() - started):.1%} outside its solves")
    seconds = []
    for count in 200, 2000:
        xi = np.random.default_rng(count).normal(size=(1000, count))
        later = xarray.Dataset({"prediction": (("draw", "reading"), xi), "q": ("draw", xi[:, 0])})
        started = time.perf_counter()
        worth(later, "q", 0.5, choose=3, progress=False)
        seconds.append(time.perf_counter() - started)
    print(f"worth: {seconds[0]:.1f} s, and {seconds[1] / seconds[0]:.1f} times that for ten times")


def drill(folder: Path, outcomes: int = 20) -> None:
    """Each outcome is a posterior draw's reading with its noise, and gets a run of its own."""
    config, run = EXAMPLE / "config.toml", folder / "run.h5"
    sample(config, ess=3000, output=run, progress=False)
    later = predict(run, sensors=EXAMPLE / "candidates.csv", settings=PLAN, draws=3000)
    ranked = worth(later, FORECAST, NOISE, choose=1)
    (best,), stream, left = ranked.chosen, np.random.default_rng(0), []
    table = np.loadtxt(EXAMPLE / "observations.csv", delimiter=",", skiprows=1)
    for seed, truth in enumerate(stream.choice(later["prediction"].values[:, best], outcomes)):
        rows = np.vstack([table, [*ranked.points[best], stream.normal(truth, NOISE), NOISE]])
        np.savetxt(
            data := folder / "more.csv", rows, delimiter=",", header="x,y,value,sd", comments=""
        )
        after = sample(config, data=data, settings=PLAN, ess=400, seed=seed, progress=False)
        left.append(float(after.posterior["marsh"][..., 1].var()) / ranked.sd**2)
    print(
        f"variance left by the well at {ranked.points[best]}: {1 - ranked.share[best]:.3f} ± "
        f"{ranked.error[best]:.3f} was said, and {np.mean(left):.3f} ± "
        f"{np.std(left, ddof=1) / outcomes**0.5:.3f} found"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["costs", "drill"])
    with tempfile.TemporaryDirectory() as scratch:
        {"costs": costs, "drill": drill}[parser.parse_args().study](Path(scratch))
