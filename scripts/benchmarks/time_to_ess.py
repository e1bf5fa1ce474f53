"""Strong scaling of whole runs: the time, the work and the messages that a fixed ESS takes.

    python scripts/benchmarks/time_to_ess.py [PROBLEM] [--ranks 2 4 8 16 32 64] [--ess 20000]

Each rank count is one default run under mpirun. Past the cores the seconds mean nothing,
but the counts still hold: the busiest rank's work is the run's critical path.

A rank needs about 300 MB, so a count above --most-ranks runs as that many chains on fewer ranks.
They make the same draws. The busiest chain's work then stands in, with its rank's larger share of
the survey.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.storage.result import Result

CORES = len(os.sched_getaffinity(0))


def row(problem: str, count: int, ranks: int, ess: float, path: Path) -> tuple[float, list[str]]:
    """The busiest rank's work in fine solves, and the table's cells. A finished run is reused."""
    crowded = ["--bind-to", "none", "--mca", "mpi_yield_when_idle", "1"] if ranks > CORES else []
    words = [problem, f"--ess={ess}", f"--output={path}", "--resume"]
    words += [f"--chains={count}"] * (ranks < count)
    started, seconds = time.perf_counter(), "reused"
    if not path.exists() or Result(path).status != "finished":
        launcher = ["mpirun", *crowded, "-n", str(ranks), sys.executable, "-m", "parallel_repcnld"]
        subprocess.run([*launcher, *words], check=True, stdout=sys.stderr)
        seconds = "oversubscribed" if crowded else f"{time.perf_counter() - started:.0f}"
    found, result = summarize(path), Result(path)
    cost = result.plan["coarse_cost"]
    if ranks < count:
        solves = result.totals["solves"].sum(axis=1)
        work = (solves[:, :2].sum(axis=1) + cost * solves[:, 2:4].sum(axis=1)).max()
    else:
        work = max(each["fine_solves"] + cost * each["coarse_solves"] for each in found.ranks)
    waiting = max(each["waiting_seconds"] for each in found.ranks) / found.elapsed_seconds
    return work, [
        f"{ranks} | {found.chains} | {result.plan['warmup']} + {found.draws:,}",
        f"{found.min_ess_bulk:,.0f} | {found.verdict}",
        f"{max(each['messages'] for each in found.ranks):,.0f}",
        f"{seconds} | {'' if crowded else f'{waiting:.1%}'} | {work:,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("problem", nargs="?", default="permeability")
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 4, 8, 16, 32, 64])
    parser.add_argument("--most-ranks", type=int, default=max(CORES, 8), help="to really start")
    parser.add_argument("--ess", type=float, default=20_000)
    parser.add_argument("--folder", type=Path, default=Path("results/time-to-ess"))
    options = parser.parse_args()
    name = f"{Path(options.problem).stem}-{options.ess:g}"
    rows = []
    for count in options.ranks:
        ranks = min(count, options.most_ranks)
        stand_in = f"-on-{ranks}" * (ranks < count)  # never reused as a run on real ranks
        path = options.folder / f"{name}-{count}{stand_in}.h5"
        rows.append(row(options.problem, count, ranks, options.ess, path))
    print("| ranks | chains | steps | ESS | verdict | messages | seconds | waiting | work | gain |")
    print("| --- " * 10 + "|")
    for work, cells in rows:
        print(f"| {' | '.join(cells)} | {rows[0][0] / work:.1f} |")


if __name__ == "__main__":
    main()
