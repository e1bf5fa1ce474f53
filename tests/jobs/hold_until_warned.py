"""Stands before a job's ranks. At task 1's first start, they begin only once they are warned."""

import os
import signal
import sys
import time
from pathlib import Path

command = sys.argv[1:]
if os.environ["SLURM_ARRAY_TASK_ID"] == "1" and "SLURM_RESTART_COUNT" not in os.environ:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    Path(f"held-{os.environ['SLURM_PROCID']}").touch()
    while signal.SIGUSR1 not in signal.sigpending():
        time.sleep(0.02)
    # Without the job's shell, which would discard the pending signal.
    command = command[command.index("python") :]
os.execvp(command[0], command)
