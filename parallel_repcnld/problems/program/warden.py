"""Runs one rank's commands in its work folder, and leaves nothing behind however the rank ends.

This is a script of its own, in a session of its own. It reads a line of JSON for each order, and
answers each command with its status. When its input closes, even by a kill of the rank, it ends
all that it started and removes the folder. It also spares an MPI process any further fork.
"""

import contextlib
import ctypes
import glob
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import threading

ADOPT_ORPHANS = 36  # PR_SET_CHILD_SUBREAPER
# For a kill that takes this script too, as `pkill -9 python` does. It is told each process group.
DEPUTY = """exec 3<&0
(while read -r next; do group=$next; done; [ -z "$group" ] || kill -s KILL -- "-$group") <&3 &"""


def serve(home: str) -> None:
    heard, deputy = os.pipe()
    subprocess.run(DEPUTY, shell=True, stdin=heard, stdout=subprocess.DEVNULL)
    with contextlib.suppress(AttributeError):  # which Linux alone has
        ctypes.CDLL(None).prctl(ADOPT_ORPHANS, 1, 0, 0, 0)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)  # a handler, as a child would inherit SIG_IGN
    try:
        while line := _order():
            if order := json.loads(line):  # null asks to end a command, which may be over already
                os.write(1, json.dumps(_run(deputy, **order)).encode() + b"\n")
    except BrokenPipeError:
        pass
    finally:
        shutil.rmtree(home, ignore_errors=True)


def _order() -> bytes:
    """Unbuffered, so that `select` sees any that follows."""
    line = b""
    while not line.endswith(b"\n"):
        if not (byte := os.read(0, 1)):
            return b""
        line += byte
    return line


def _run(deputy: int, command: str, folder: str, log: str, seconds: float | None) -> int | None:
    """None if it was ended."""
    with open(log, "ab") as output:
        shell = subprocess.Popen(
            command,
            shell=True,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    os.write(deputy, b"%d\n" % shell.pid)
    ended, ending = os.pipe()

    def wait() -> None:
        shell.wait()
        os.close(ending)

    waiting = threading.Thread(target=wait)
    waiting.start()
    is_over = ended in select.select([ended, 0], [], [], seconds)[0]
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(shell.pid, signal.SIGKILL)
    waiting.join()
    os.close(ended)
    os.write(deputy, b"\n")
    _end_orphans()
    return shell.returncode if is_over else None


def _end_orphans() -> None:
    """Those that had left the shell's process group. Each that ends may leave further ones."""
    with contextlib.suppress(ChildProcessError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0] == 0:
                for child in _children():
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


def _children() -> list[int]:
    found = []
    for path in glob.glob("/proc/[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError), open(path, "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(path.split("/")[2]))
    return found


if __name__ == "__main__":
    serve(sys.argv[1])
