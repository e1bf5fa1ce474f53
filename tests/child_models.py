"""Models that run other programs, or that the tests steer through files in the working folder."""

import itertools
import subprocess
import time
from pathlib import Path

import numpy as np

from parallel_repcnld import SolveError

# Notes whose child it is, and stays for as long as the file that its argument names.
HELD = 'echo $PPID >>"$0.reached"; while [ -e "$0" ]; do sleep 0.02 || exit; done'


class Line:
    """Predicts ξ + offset, after calling `before`."""

    def __init__(self, before, offset=0.0):
        self.before, self.offset = before, offset

    def predict(self, xi):
        self.before()
        return xi + self.offset

    def pullback(self, xi, weights):
        return weights


def run_child(hold):
    """A shell script, as solvers are often wrapped. It runs only while the file `hold` exists."""
    if Path(hold).exists():
        subprocess.run(["sh", "-c", HELD, hold], check=True)


class External:
    """Predicts ξ. `failure` is how it reports that its child has died."""

    def __init__(self, failure):
        self.failure, self.solves = failure, itertools.count()

    def predict(self, xi):
        time.sleep(0.001)
        try:
            if next(self.solves) >= 10:  # past the start-up
                run_child("solve")
        except subprocess.CalledProcessError as error:
            if self.failure == "nan":
                return np.nan * xi
            raise SolveError("no solution") if self.failure == "solve" else error from None
        return xi


def external(comm, fidelity, failure="raise"):
    run_child("build")
    return External(failure) if fidelity == "fine" else None


def served(comm, fidelity):
    """Predicts ξ through one child that lives as long as the model."""
    if fidelity == "coarse":
        return None
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    server = subprocess.Popen(["cat"], **pipes)

    def ask():
        time.sleep(0.001)
        try:
            server.stdin.write(b"?")
            if not server.stdout.read(1):
                raise BrokenPipeError
        except BrokenPipeError:
            raise SolveError("no answer") from None

    return Line(ask)


def held(comm, fidelity):
    """Once the file "hold-r" exists, each solve of world rank r adds a mark to "solves-r", and
    lasts until the first file has gone. "stepping-r" shows that the rank is past its start-up,
    and "halted" that a rank has told the others to stop."""
    from mpi4py import MPI

    from parallel_repcnld.parallel.recording.checkpoint_vote import CheckpointVote

    def call_halt(vote, call=CheckpointVote.call_halt):
        call(vote)
        Path("halted").touch()

    CheckpointVote.call_halt = call_halt

    names, counter = ("hold", "solves", "stepping"), itertools.count()
    hold, marks, stepping = (Path(f"{name}-{MPI.COMM_WORLD.rank}") for name in names)

    def wait():
        time.sleep(0.001)
        if next(counter) == 20:
            stepping.touch()
        if hold.exists() or marks.exists():
            with marks.open("a") as file:
                file.write(".")
            while hold.exists():
                time.sleep(0.01)

    return Line(wait) if fidelity == "fine" else None


def gated(comm, fidelity, solves):
    """While the file "gate" exists, world rank r waits in its solves[r]-th fine solve."""
    from mpi4py import MPI

    rank, counter = MPI.COMM_WORLD.rank, itertools.count(1)

    def wait():
        if Path("gate").exists() and next(counter) == solves[rank]:
            Path(f"gate.reached-{rank}").touch()
            while Path("gate").exists():
                time.sleep(0.01)

    return Line(wait) if fidelity == "fine" else Line(lambda: None, 0.3)
