"""Keeps the results of runs, and makes the Markdown table of one problem's."""

import json
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scoring import FAILS_ABOVE
from timing import WORLD

Run = dict[str, Any]
Runs = list[Run]
# A chain that has not mixed at all still gets an estimate of about 2, and seldom one above 5.
FLOOR, NEAR_FLOOR = 2.0, 5.0


def kept(folder: Path, label: str, seed: int, measure: Callable[[], Run]) -> Run:
    """Collective. Measures only what the folder does not hold yet."""
    path = folder / f"{label}, seed {seed}.json"
    if not WORLD.bcast(path.exists()):
        run = {**measure(), "seed": seed}
        if WORLD.rank == 0:
            path.write_text(json.dumps(run, default=float))
            print(f"{folder.name}, {path.stem}: {rate(run):.3g} ESS/s", file=sys.stderr, flush=True)
    return dict(WORLD.bcast(json.loads(path.read_text()) if WORLD.rank == 0 else None))


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def rate(run: Run) -> float:
    return float(run["ess"] / run["seconds"])


def lead(ours: Runs, theirs: Runs) -> str:
    """The ratio of the mean rates, and its range seed by seed."""
    own = [rate(run) for run in ours]
    other = [max(run["ess"], FLOOR) / run["seconds"] for run in theirs]
    we_stall, they_stall = (any(run["ess"] < NEAR_FLOOR for run in each) for each in (ours, theirs))
    if we_stall and they_stall:
        return "unknown"
    text = "≥ " * they_stall + "≤ " * we_stall + figure(sum(own) / sum(other))
    paired = [a / b for a, b in zip(own, other, strict=True)]
    text += f" ({figure(min(paired))} to {figure(max(paired))})" * (len(paired) > 1)
    is_wrong = any(run.get("error", 0) > FAILS_ABOVE["error"] for run in theirs)
    return text + ", over a wrong answer" * is_wrong


def cells(runs: Runs, ours: Runs | None) -> dict[str, str]:
    def worst(key: str, digits: int) -> str:
        values = [run[key] for run in runs if key in run]
        if not values:
            return ""
        return f"{max(values):.{digits}f}" if max(values) < 1000 else "over 1,000"

    rates = [rate(run) for run in runs]
    per_solve = [1000 * run["ess"] / max(run["fine_solves"], 1) for run in runs]
    twins = [f"{run['twin']:.2f} ± {run['twin_mcse']:.2f}" for run in runs if "twin" in run]
    return {
        "ESS/s": figure(statistics.mean(rates)),
        "range": f"{figure(min(rates))} to {figure(max(rates))}" * (len(runs) > 1),
        "default's lead": lead(ours, runs) if ours and ours is not runs else "",
        "ESS": figure(statistics.mean(run["ess"] for run in runs)),
        "seconds": figure(statistics.mean(run["seconds"] for run in runs)),
        "ESS per 1,000 fine solves": figure(statistics.mean(per_solve)),
        "R-hat": worst("r_hat", 3),
        "error": worst("error", 3),
        "in Monte Carlo errors": worst("z", 1),
        "share on one twin": ", ".join(twins),
        "failed": f"{sum(run['failed'] for run in runs)} of {len(runs)}",
    }


def table(results: dict[str, Runs], ours: Runs | None) -> str:
    rows = [{"sampler": label, **cells(runs, ours)} for label, runs in results.items()]
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    lines = [columns, ["---"] * len(columns), *([row[each] for each in columns] for row in rows)]
    notes = [
        f"- {label}, seed {run['seed']}: {run['note']}."
        for label, runs in results.items()
        for run in runs
        if run.get("note")
    ]
    if any(row["default's lead"].startswith(("≥", "≤", "unknown")) for row in rows):
        notes.append(f"- ≥, ≤: a bound, as an ESS under {NEAR_FLOOR:g} is the estimator's floor.")
    return "\n".join([*(f"| {' | '.join(line)} |" for line in lines), "", *notes]).rstrip()
