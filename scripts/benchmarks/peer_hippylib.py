"""hIPPYlib's gpCN, in a process of its own, as Debian's FEniCS cannot share one with Firedrake."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array


def launch(python: str, *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """Without the launcher's variables, so that its own MPI takes it for a job of one."""
    passed = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    command = [python, Path(__file__).with_name("subsurface_hippylib.py"), *arguments]
    environment = passed | {"OMP_NUM_THREADS": "1"}
    return subprocess.Popen(list(map(str, command)), env=environment, stdout=sys.stderr, **options)


def fields(python: str, problem: Path, course: Any) -> Iterator[Array]:
    """Returns once its model is built. Its Laplace fit is charged to the first draw."""
    reading, writing = os.pipe()
    options = {"stdin": subprocess.PIPE, "pass_fds": [writing], "bufsize": 0}
    child: Any = launch(python, "chain", problem, course.seed, writing, **options)
    os.close(writing)

    def answers() -> Iterator[Array]:
        with child, os.fdopen(reading, "rb") as pipe:
            while answer := pipe.read(8 * (1 + len(course.start))):
                course.ledger.solves["fine_forward"] += int(np.frombuffer(answer)[0])
                yield np.frombuffer(answer)[1:]
                child.stdin.write(b".")
        raise RuntimeError("hIPPYlib failed. Its message is above.")

    next(draws := answers())
    return draws
