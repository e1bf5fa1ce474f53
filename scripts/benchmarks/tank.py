"""Scores examples/tank on the targets of the Kuopio Tomography Challenge 2023.

    python scripts/benchmarks/tank.py FOLDER [--seconds 60] [--ranks 2] [--cases 1:1 4:7]

FOLDER has ref.mat, and dataN.mat and trueN.mat for each target; examples/tank/README.md says where
to get them. A case is a target and a level, and by default every one is run. `--keep` is a folder
for the outputs, where a case that is already done is only scored. With `--go-on S`, each run is
resumed after its scoring, until it has converged or has had S seconds in all.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
from matplotlib.figure import Figure

from parallel_repcnld import read_variable
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.arrays import Array

RECONSTRUCT = Path(__file__).parents[2] / "examples" / "tank" / "reconstruct.py"
STOPPED = 75  # the status of a run that may be resumed
AREAS = "tank_resistive_area", "tank_conductive_area"
CREDIT = "Data: Räsänen and others, Kuopio Tomography Challenge 2023, CC BY 4.0"


def score(truth: Array, labels: Array) -> float:
    """The challenge's: the structural similarity of the masks, averaged over the two kinds."""
    gaps = np.subtract.outer(np.arange(256), np.arange(256))
    window = np.exp(-0.5 * (gaps / 80) ** 2) * (abs(gaps) <= 160)
    window /= window.sum(axis=1, keepdims=True)
    true, found = (np.array([each == 1, each == 2], float) for each in (truth, labels))
    a, b, both = (window @ each @ window.T for each in (true, found, true * found))
    means = (2 * a * b + 1e-4) / (a * a + b * b + 1e-4)
    return float(np.mean(means * (2 * (both - a * b) + 9e-4) / (a - a * a + b - b * b + 9e-4)))


def one_hot(labels: Array) -> Array:
    return 1.0 * np.equal.outer(np.arange(3), labels)


def reconstruct(given: argparse.Namespace, target: int, level: int, output: Path) -> float:
    """Returns the seconds of the whole command."""
    data, lost = given.folder / f"data{target}.mat", 2 * (level - 1)
    currents, voltages = read_variable(data, "Inj"), read_variable(data, "Uel").reshape(-1, 31)
    voltages[currents[:lost].any(axis=0)] = voltages[:, :lost] = np.nan
    masked = output.with_suffix(".mat")
    scipy.io.savemat(masked, {"Inj": currents, "Uel": voltages.reshape(-1, 1)})
    files = given.folder / "ref.mat", masked, output
    return timed(given.ranks, output, RECONSTRUCT, *files, "--seconds", given.seconds)


def go_on(given: argparse.Namespace, output: Path) -> float:
    data = f"data.file={output}:change", "--set", f"data.noise_covariance={output}:covariance"
    config, result = RECONSTRUCT.with_name("config.toml"), output.with_suffix(".h5")
    options = "--resume", "--ess", 100, "--wall-time", round(given.go_on - given.seconds - 8)
    arguments = "-m", "parallel_repcnld", config, "--set", *data, "--output", result, *options
    return timed(given.ranks, output, *arguments)


def timed(ranks: int, output: Path, *arguments: object) -> float:
    launcher = ["mpirun", "-n", ranks] * (ranks > 1)
    command, started = [*launcher, sys.executable, *arguments], time.monotonic()
    with output.with_suffix(".log").open("w") as log:
        status = subprocess.run(list(map(str, command)), stdout=log, stderr=log).returncode
    if status not in (0, STOPPED):
        sys.exit(output.with_suffix(".log").read_text())
    return time.monotonic() - started


def verdict(path: Path) -> str:
    summary = summarize(path)
    areas = [each for each in summary.parameters + summary.quantities if each.name in AREAS]
    sizes = " and ".join(f"{each.ess_bulk:.0f}" for each in areas)
    return f"{summary.verdict}, {summary.chains} × {summary.draws} draws, ESS of the areas {sizes}"


def draw(cases: list[tuple[str, Array, Array]], path: Path) -> None:
    figure = Figure((2 * len(cases), 4.4), layout="constrained")
    colours = np.array([[1.0, 1.0, 1.0], [0.13, 0.4, 0.67], [0.84, 0.38, 0.1]])
    grid = figure.subplots(2, len(cases), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for column, (name, truth, probability) in zip(grid.T, cases, strict=True):
        for axes, shares in zip(column, (one_hot(truth), probability), strict=True):
            axes.imshow(np.tensordot(shares, colours, (0, 0)).clip(0, 1), extent=(-1, 1, -1, 1))
            axes.plot(np.cos(turn := np.linspace(0, 2 * np.pi, 200)), np.sin(turn), "k", lw=0.7)
            axes.set_frame_on(False)
        column[0].set_title(name, size="medium")
    grid[0, 0].set_ylabel("truth")
    grid[1, 0].set_ylabel("probability")
    figure.supxlabel(f"Blue is resistive and orange conductive. {CREDIT}", size="x-small")
    figure.savefig(path, dpi=90)


def main(given: argparse.Namespace, folder: Path) -> None:
    targets = range(1, 1 + len(list(given.folder.glob("true*.mat"))))
    every = [f"{target}:{level}" for level in range(1, 8) for target in targets]
    totals, cases = np.zeros(3), []
    for target, level in (map(int, each.split(":")) for each in given.cases or every):
        output, name = folder / f"{target}-{level}.npz", f"target {target}, level {level}"
        took = "" if output.exists() else f"{reconstruct(given, target, level, output):.0f} s; "
        probability = np.load(output)["probability"]
        truth = read_variable(given.folder / f"true{target}.mat", "truth")
        guesses = probability, one_hot(labels := probability.argmax(axis=0))
        briers = [np.sum((each - one_hot(truth)) ** 2, axis=0).mean() for each in guesses]
        totals += (found := [score(truth, labels), *briers])
        cases.append((name, truth, probability))
        figures = "score {:.3f}; Brier {:.4f}, of the labels {:.4f}".format(*found)
        print(f"{name}: {figures}; {took}{verdict(output.with_suffix('.h5'))}", flush=True)
        if given.go_on and not summarize(result := output.with_suffix(".h5")).converged:
            print(f"    {go_on(given, output):.0f} s later: {verdict(result)}", flush=True)
    gain = 1 - totals[1] / totals[2]
    print(f"score {totals[0]:.2f} of {len(cases)}; Brier score {gain:.0%} below that of the labels")
    if given.figure:
        draw(cases, given.figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--go-on", type=float, default=0)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    if not (given.folder and (given.folder / "ref.mat").is_file()):
        print("Skipped: give the folder of the challenge's ref.mat, which is not included.")
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        main(given, folder)
