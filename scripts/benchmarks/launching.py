"""Runs a checkout's command line on two ranks, from a script that is not itself under MPI."""

import os
import subprocess
import sys
from pathlib import Path

THIS_CHECKOUT = Path(__file__).resolve().parents[2]


def run_on_two_ranks(checkout: Path, output: Path, *arguments: object) -> None:
    """It works in the folder of `output`, so that no other checkout's package is found first."""
    command = ["mpirun", "-n", "2", sys.executable, "-m", "parallel_repcnld", *map(str, arguments)]
    path = os.pathsep.join([str(checkout), os.environ.get("PYTHONPATH", "")])
    finished = subprocess.run(
        [*command, "--output", output.name, "--overwrite"],
        cwd=output.parent,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        sys.exit(f"The run of {checkout} failed:\n{finished.stdout}{finished.stderr}")
