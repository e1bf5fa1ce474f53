"""Strong scaling of one replica's value and gradient, on 1, 2, 4, … of the job's ranks.

mpirun -n 64 python scripts/benchmarks/strong_scaling.py --problem permeability-3d --cells 64
"""

import argparse
import json
import math
import os
import statistics
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from mpi4py import MPI
from timing import WORLD, first_ranks, machine, median_ratio, time_in_turns, value_and_gradient

from parallel_repcnld.config.load import load_config
from parallel_repcnld.parallel.stopping.failure import Alarm
from parallel_repcnld.pde import Sensors
from parallel_repcnld.pde.solvers import solver_choice
from parallel_repcnld.problems.permeability import darcy_model, make_mesh

# The unknowns, by dimension, past which a one-rank solver is too slow to be worth timing.
RIVALS = {
    "cg": {2: math.inf, 3: math.inf},
    "cg -sub_pc_factor_levels 1": {2: math.inf, 3: math.inf},
    "gamg": {2: math.inf, 3: math.inf},
    "mumps": {2: 2_000_000, 3: 150_000},
    "direct": {2: 2_000_000, 3: 20_000},
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--problem", choices=("permeability", "permeability-3d"), default="permeability-3d")
    add("--cells", type=int, default=48, help="along a side")
    add("--rounds", type=int, default=5)
    add("--solver", default="auto", help='a solver.type and its options, as "cg -pc_type jacobi"')
    add("--rivals", nargs="*", help="the one-rank solvers to try; by default all that could win")
    add("--output", type=Path, default=Path("results/scaling"))
    return parser.parse_args()


def oversubscribed(count: int) -> bool:
    """Whether some node has fewer cores than it has of the first `count` ranks."""
    places = WORLD.allgather((MPI.Get_processor_name(), os.sched_getaffinity(0)))[:count]
    nodes = [[cores for host, cores in places if host == node] for node in dict(places)]
    return any(len(ranks) > len(set().union(*ranks)) for ranks in nodes)


def measure(options: argparse.Namespace) -> dict[str, Any]:
    settings = load_config(options.problem, {"model.cells": options.cells}).model
    sensors = Sensors.at_each_time(settings.wells, settings.times)
    dimension, unknowns = settings.dimension, (options.cells + 1) ** settings.dimension

    def task(comm: Any, solver: str) -> tuple[Any, Any]:
        if comm is None:
            return None, None
        mesh = make_mesh(settings, "fine", comm)
        model = darcy_model(mesh, settings.time_step, settings, sensors, ((0.0, 1.0),) * dimension)
        model.use_solver(*solver.split(" ", 1))
        return comm, value_and_gradient(model)

    solver = options.solver
    if solver == "auto":  # what the most ranks would use
        solver = solver_choice.choose(
            solver_choice.System(unknowns, dimension, WORLD.size, True, True, False)
        )
    rivals = options.rivals
    if rivals is None:
        rivals = [name for name, largest in RIVALS.items() if unknowns <= largest[dimension]]
    counts = sorted({WORLD.size, *(2**power for power in range(WORLD.size.bit_length()))})
    tasks: dict[Any, Any] = {(solver, count): task(first_ranks(count), solver) for count in counts}
    tasks |= {(rival, 1): task(first_ranks(1), rival) for rival in rivals if rival != solver}
    # Two copies that exchange nothing show what the machine itself allows a second rank.
    pair = first_ranks(2)
    alone = tasks[solver, 1] if WORLD.rank == 0 else task(pair and MPI.COMM_SELF, solver)
    tasks["copies", 2] = pair, alone[1]
    seconds = WORLD.bcast(time_in_turns(tasks, options.rounds))

    serial = {
        name: statistics.median(times) for (name, count), times in seconds.items() if count == 1
    }
    best = min(serial, key=lambda name: median_ratio(seconds[name, 1], seconds[solver, 1]))
    points = [
        {
            "ranks": count,
            "seconds": statistics.median(seconds[solver, count]),
            "speed_up": median_ratio(seconds[solver, 1], seconds[solver, count]),
            "speed_up_over_best": median_ratio(seconds[best, 1], seconds[solver, count]),
            "oversubscribed": oversubscribed(count),
        }
        for count in counts
    ]
    return {
        "title": f"{options.problem}, {options.cells} cells, {unknowns:,} unknowns, {solver}",
        "machine": machine(),
        "one_rank_seconds": serial,
        "best_one_rank_solver": best,
        "two_copies": min(2, WORLD.size) * median_ratio(seconds[solver, 1], seconds["copies", 2]),
        "share_of_copies": median_ratio(seconds["copies", 2], seconds[solver, 2]) / 2
        if WORLD.size > 1
        else None,
        "points": points,
    }


def table(found: dict[str, Any]) -> str:
    serial = ", ".join(
        f"{name} {seconds:.3g} s" for name, seconds in found["one_rank_seconds"].items()
    )
    lines = [
        f"{found['title']} ({found['machine']})\n",
        "| ranks | seconds | speed-up | efficiency | speed-up over the best | its efficiency | |",
        "| --- " * 7 + "|",
    ]
    for point in found["points"]:
        cells = [str(point["ranks"]), f"{point['seconds']:.3g}"]
        for speed_up in (point["speed_up"], point["speed_up_over_best"]):
            cells += [f"{speed_up:.2f}", f"{speed_up / point['ranks']:.0%}"]
        note = "oversubscribed: no evidence" if point["oversubscribed"] else ""
        lines.append(f"| {' | '.join(cells)} | {note} |")
    lines.append(f"\nOn one rank: {serial}. The best is {found['best_one_rank_solver']}.")
    lines.append(f"Two independent copies run at {found['two_copies']:.2f} times the rate of one.")
    if share := found["share_of_copies"]:
        lines.append(f"One solve on two ranks reaches {share:.0%} of that.")
    return "\n".join(lines) + "\n"


def plot(found: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    figure.suptitle(found["title"])
    time, speed_up, efficiency = figure.subplots(1, 3)
    points = found["points"]
    ranks = [point["ranks"] for point in points]

    def draw(axes: Any, values: list[float], colour: str, label: str | None = None) -> None:
        rows = list(zip(ranks, values, (point["oversubscribed"] for point in points), strict=True))
        axes.plot(
            *zip(*(row[:2] for row in rows if not row[2]), strict=True),
            "o-",
            color=colour,
            label=label,
        )
        if crowded := [row[:2] for row in rows if row[2]]:
            label = "oversubscribed: no evidence" if colour == "C1" else None
            axes.plot(*zip(*crowded, strict=True), "x", color="grey", label=label)

    draw(time, [point["seconds"] for point in points], "C0")
    baselines = {"speed_up": "the same solver", "speed_up_over_best": "the best solver"}
    for colour, (key, label) in zip(("C0", "C1"), baselines.items(), strict=True):
        draw(speed_up, [point[key] for point in points], colour, f"against {label} on one rank")
        draw(efficiency, [point[key] / point["ranks"] for point in points], colour)
    speed_up.plot(ranks, ranks, ":", color="black", label="ideal")
    speed_up.legend(fontsize="small")
    for axes, name in ((time, "seconds"), (speed_up, "speed-up"), (efficiency, "efficiency")):
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, list(map(str, ranks)))
        axes.set(xlabel="ranks", ylabel=name, ylim=(0, None))
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    arguments = parse()
    with Alarm(WORLD):
        results = measure(arguments)
        if WORLD.rank == 0:
            arguments.output.mkdir(parents=True, exist_ok=True)
            (arguments.output / "scaling.json").write_text(json.dumps(results, indent=2))
            (arguments.output / "scaling.md").write_text(table(results))
            plot(results, arguments.output / "scaling.png")
            print(table(results))
