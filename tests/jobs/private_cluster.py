"""Drives a real Slurm that scripts/private-slurm starts."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import MPI_SETTINGS, ROOT

PRIVATE_SLURM = ROOT / "scripts/private-slurm"
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.1)


def outside_environment():
    """Without whatever would point at, or configure for, a real cluster."""
    prefixes = ("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "SRUN_", "REPCNLD_")
    kept = ("REPCNLD_STACK", "REPCNLD_PYTHON")
    return {
        name: value
        for name, value in os.environ.items()
        if name in kept or not name.startswith(prefixes)
    }


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.environment = outside_environment() | MPI_SETTINGS
        self.environment["SLURM_CONF"] = str(folder / "slurm.conf")

    def run(self, *command, cwd=None, check=True, **variables):
        done = subprocess.run(
            list(map(str, command)),
            cwd=cwd,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 0 or not check, done.stdout + done.stderr
        return done

    def control(self, action, check=True):
        return self.run(PRIVATE_SLURM, action, self.folder, check=check)

    def submit(self, folder, name, *arguments, options=("--ntasks=2",), **variables):
        command = (ROOT / "jobs/submit", name, "--parsable", *options, "--", *arguments)
        return Job(self, self.run(*command, cwd=folder, **variables).stdout.strip(), folder)

    def sbatch(self, folder, name, *arguments, **variables):
        options = (
            "--parsable",
            "--ntasks=2",
            f"--output={folder}/slurm-%j.out",
            f"--chdir={folder}",
        )
        command = ("sbatch", *options, f"jobs/{name}.sbatch", *arguments)
        return Job(self, self.run(*command, cwd=ROOT, **variables).stdout.strip(), folder)


class Job:
    def __init__(self, cluster, name, folder):
        self.cluster, self.name, self.folder = cluster, name, folder

    def task(self, number):
        return Job(self.cluster, f"{self.name}_{number}", self.folder)

    @property
    def log(self):
        path = self.folder / f"slurm-{self.name}.out"
        return path.read_text() if path.exists() else ""

    def field(self, name):
        description = self.cluster.run("scontrol", "show", "job", self.name).stdout
        return re.search(rf"\b{name}=(\S*)", description)[1]

    def wait_until(self, condition):
        def holds():
            has_ended = self.field("JobState") in ENDED
            if condition():
                return True
            assert not has_ended, self.log
            return False

        wait_for(holds)

    def warn(self):
        """Sends what --signal=B:USR1 does, without its minute's wait."""
        self.cluster.run("scancel", "--batch", "--signal=USR1", self.name)

    def ending(self):
        """The final state, and the number of restarts."""
        wait_for(lambda: self.field("JobState") in ENDED)
        return self.field("JobState"), int(self.field("Restarts"))


@contextmanager
def running_cluster():
    path = f"{os.environ['PATH']}:/usr/sbin"
    if not all(shutil.which(name, path=path) for name in ("slurmctld", "slurmd", "munged")):
        pytest.skip("Slurm is not installed: run scripts/private-slurm install")
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("the host's name is not a loopback address, so Slurm would not be private")
    # pytest's own folders are too deep for a socket's path.
    with tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp") as folder:
        cluster = Cluster(Path(folder).resolve())
        try:
            started = cluster.control("start")
            assert started.stdout == f"export SLURM_CONF={cluster.environment['SLURM_CONF']}\n"
            yield cluster
        finally:
            cluster.control("stop")
