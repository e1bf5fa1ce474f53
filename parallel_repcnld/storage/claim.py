"""One run's claim on an output, without file locks, which many cluster file systems lack.

The claim is a file that names its owner, and is touched every second. An owner on this machine is
looked up by process id; one on another machine counts as dead once the touching stops.
"""

import json
import os
import secrets
import socket
import time
from pathlib import Path
from typing import Any

from parallel_repcnld.errors import InputError, RunError
from parallel_repcnld.storage import heartbeat

PATIENCE_SECONDS = 15.0


class Claim:
    def __init__(self, output: Path, patience: float = PATIENCE_SECONDS) -> None:
        self.token = secrets.token_hex(4)
        self._output = output
        self._path = output.with_name(f"{output.name}.claim")
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            self._acquire(patience)
        except OSError as error:
            raise InputError(
                f"Cannot write {output}: {error.strerror}. Choose another place with --output."
            ) from None
        self._heartbeat: int | None = heartbeat.start(str(self._path.absolute()))

    def verify(self) -> None:
        if self._owner().get("token") != self.token:
            raise RunError(
                f"This run has lost its claim on {self._output}, so it stops writing. "
                "If no other run has taken over, continue with --resume."
            )

    def release(self) -> None:
        if self._heartbeat is not None:
            os.close(self._heartbeat)
            self._heartbeat = None
        if self._owner().get("token") == self.token:
            self._path.unlink(missing_ok=True)

    def _acquire(self, patience: float) -> None:
        mine = {
            "token": self.token,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "process_table": _process_table(),
            "started": _start_time(os.getpid()),
        }
        while True:
            try:
                with open(self._path, "x") as file:
                    json.dump(mine, file)
                return
            except FileExistsError:
                owner = self._owner()
            except OSError:
                if self._path.exists():
                    self._path.unlink()
                raise
            if not owner:
                time.sleep(0.5)  # its writer may be between creating and filling it
            elif self._is_alive(owner, patience):
                raise InputError(
                    f"Another run (process {owner.get('pid')} on {owner.get('host')}) is writing "
                    f"{self._output}. Wait for it, or choose another --output."
                )
            if self._owner() == owner:
                self._path.unlink(missing_ok=True)

    def _is_alive(self, owner: dict[str, Any], patience: float) -> bool:
        if owner.get("process_table") and owner["process_table"] == _process_table():
            # The ranks of a job that was just killed take a moment to go.
            deadline = time.monotonic() + min(patience, 2.0)
            while _start_time(owner["pid"]) == owner["started"]:
                if time.monotonic() > deadline:
                    return True
                time.sleep(0.05)
            return False
        first, deadline = self._touched(), time.monotonic() + patience
        while time.monotonic() < deadline and self._touched() == first:
            time.sleep(0.1)
        return self._touched() not in (first, None)

    def _touched(self) -> int | None:
        try:
            with open(self._path) as file:  # opening makes NFS ask the server
                return os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None

    def _owner(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path.read_text()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}


def _process_table() -> str | None:
    """Equal for two processes only if they see the same process ids."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _start_time(pid: int) -> str | None:
    """Tells a live process from a later one with the same id."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state in "ZX" else fields[18]
