"""saved_state.py RUN.h5: prints the steps saved, warm-up included, and the run's status."""

import sys

from parallel_repcnld.errors import InputError
from parallel_repcnld.storage.result import Result


def saved_state(path: str) -> tuple[int, str]:
    try:
        result = Result(path)
        return int(result.checkpoint()["chains"][0]["steps_done"]), result.status
    except InputError:  # no file yet, or one that the sampler will itself refuse
        return 0, "missing"


if __name__ == "__main__":
    print(*saved_state(sys.argv[1]))
