"""saved_state.py RUN.h5: prints the work saved, the shortest chain's steps, and the status."""

import sys

from parallel_repcnld.errors import InputError
from parallel_repcnld.storage.result import Result


def saved_state(path: str) -> tuple[int, int, str]:
    try:
        result = Result(path)
    except InputError:  # no file yet, or one that the sampler will itself refuse
        return 0, 0, "missing"
    steps, solves = result.totals["steps"], result.totals["solves"]
    # Any chain may be the one that advances, and warm-up can solve without completing a step.
    return int(steps.sum() + solves.sum()), int(steps.min()), result.status


if __name__ == "__main__":
    print(*saved_state(sys.argv[1]))
