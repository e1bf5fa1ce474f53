"""Runs the paper's experiments under every method that applies, and reports on each.

    source scripts/activate
    mpirun -n 2 python scripts/experiments.py

Run it again to continue where it stopped.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

from parallel_repcnld.cli.main import main as repcnld
from parallel_repcnld.runtime.threads import default_to_one_thread

ONE_MODEL = ("pcnld", "repcnld")
METHODS = {
    "mixture-1d": ONE_MODEL,
    "mixture-1d-far": ONE_MODEL,
    "mixture-2d": ONE_MODEL,
    "initial-center": (*ONE_MODEL, "m-repcnld"),
    "permeability": (*ONE_MODEL, "m-repcnld"),
}
SHORTER_STEPS = {"permeability": 30_000}


class Task(NamedTuple):
    problem: str
    method: str
    seed: int

    def path(self, folder: Path) -> Path:
        return folder / self.problem / f"{self.method}-seed{self.seed}.h5"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--folder", type=Path, default=Path("results/paper"))
    add("--only", nargs="+", choices=METHODS, default=list(METHODS), metavar="PRESET")
    add("--seeds", type=int, default=3, help="runs of each experiment (default: 3)")
    add("--steps", type=int, help="the length of every run")
    add("--full", action="store_true", help="500,000 permeability steps, as published, not 30,000")
    add("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="for every run")
    add("--list", action="store_true", help="only print the tasks")
    add("--task", type=int, help="only run this task of the list, counted from 0")
    add("--report", action="store_true", help="only write the reports and tables, from what exists")
    return parser.parse_args()


def sample(task: Task, options: argparse.Namespace) -> int:
    from parallel_repcnld.config.presets import PRESETS

    published = PRESETS[task.problem].paper["sampler"]["steps"]
    steps = options.steps or (
        published if options.full else SHORTER_STEPS.get(task.problem, published)
    )
    return repcnld(
        [
            *(
                task.problem,
                "--paper",
                "--resume",
                f"--method={task.method}",
                f"--seed={task.seed}",
            ),
            *(f"--set={assignment}" for assignment in options.set),
            *(f"--steps={steps}", f"--output={task.path(options.folder)}"),
        ]
    )


def report(tasks: list[Task], folder: Path) -> None:
    from experiment_tables import measurements

    for problem in dict.fromkeys(task.problem for task in tasks):
        done = [task for task in tasks if task.problem == problem and task.path(folder).exists()]
        if done:
            shown = [str(task.path(folder)) for task in done if task.seed == done[0].seed]
            repcnld(["report", *shown, f"--output={folder / problem / 'report'}"])
            table = measurements(problem, [task.path(folder) for task in done])
            (folder / problem / "measurements.md").write_text(table)
            print(table, flush=True)


def main() -> int:
    default_to_one_thread()
    options = parse()
    tasks = [
        Task(problem, method, seed)
        for problem in options.only
        for seed in range(1, options.seeds + 1)
        for method in METHODS[problem]
    ]
    if options.list:
        print(
            "\n".join(f"{number} {task.path(options.folder)}" for number, task in enumerate(tasks))
        )
        return 0
    if options.task is not None:
        return sample(tasks[options.task], options) if options.task < len(tasks) else 0
    if not options.report:
        from mpi4py import MPI

        for task in tasks:
            if status := sample(task, options):
                return status
        if MPI.COMM_WORLD.rank > 0:
            return 0
    report(tasks, options.folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
