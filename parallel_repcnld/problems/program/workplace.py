"""One rank's own copy of the user's folder, and the warden that runs commands in it."""

import fcntl
import json
import os
import shutil
import socket
import stat
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from parallel_repcnld.errors import InputError, RunError

SCRATCH_VARIABLES = "SLURM_TMPDIR", "LOCAL_SCRATCH"  # and then TMPDIR
# With these, a program that uses MPI itself would take itself for one of our ranks.
LAUNCHER_PREFIXES = (
    *("OMPI_", "OPAL_", "ORTE_", "PRTE_", "PMI_", "PMIX_", "HYDRA_", "I_MPI_HYDRA", "MPI_LOCAL"),
    *("MPIR_", "MV2_COMM_", "MPIRUN_", "PALS_", "SLURM_", "SLURMD_"),
)
USERS_OWN = "OMPI_ALLOW_RUN_AS_ROOT", "OPAL_PREFIX"
LOG = "repcnld-output.txt"
TAIL_BYTES, TAIL_LINES = 4000, 8
_IMPORTED_AT = time.time()


class Workplace:
    def __init__(self, source: Path, result: Path) -> None:
        """`result` is the run's file, beside which a failure is kept."""
        self._kept = result.with_name(f"{result.stem}-failed")
        home, lock = _new_home()
        self.folder, self.log = home / "case", home / LOG
        self._warden = subprocess.Popen(
            [sys.executable, "-I", "-S", Path(__file__).with_name("warden.py"), home],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            cwd="/",
            env=_environment(self.folder),
            start_new_session=True,
        )
        self.close = weakref.finalize(self, _dismiss, self._warden, lock)
        try:
            _copy(source, self.folder, {home.parent, self._kept}, result.name)
        except OSError as error:
            self.close()
            raise InputError(
                f"Cannot copy {source} to {home.parent}: {error}. Take out what the program does "
                "not need, or set TMPDIR to a folder with room for a copy for each rank."
            ) from None

    def run(self, command: str, seconds: float | None) -> int | None:
        """Its status, or None if it ran out of time. Nothing of it is left running."""
        orders, answers = self._warden.stdin, self._warden.stdout
        assert orders and answers
        order = {"command": command, "folder": str(self.folder), "log": str(self.log)}
        answer = b""
        with suppress(BrokenPipeError):
            orders.write(json.dumps(order | {"seconds": seconds}).encode() + b"\n")
            try:
                answer = answers.readline()
            except BaseException:
                orders.write(b"null\n")
                answers.readline()
                raise
        if not answer:
            raise RunError("The process that runs the program was killed. Continue with --resume.")
        status: int | None = json.loads(answer)
        return status

    def tail(self) -> list[str]:
        """The last lines that the commands printed."""
        with suppress(OSError), self.log.open("rb") as file:
            file.seek(max(self.log.stat().st_size - TAIL_BYTES, 0))
            lines = file.read().decode(errors="replace").splitlines()
            shown = ("".join(filter(str.isprintable, " ".join(each.split()))) for each in lines)
            return list(filter(None, shown))[-TAIL_LINES:]
        return []

    def keep(self) -> Path | None:
        """A copy of the folder as it is, unless a rank of this job has already kept one."""
        with suppress(OSError):
            if (self._kept / LOG).stat().st_mtime < _IMPORTED_AT:
                shutil.rmtree(self._kept)
        with suppress(OSError):
            self._kept.mkdir()
            shutil.copyfile(self.log, self._kept / LOG)
            _copy(self.folder, self._kept, set(), LOG)
            return self._kept
        return None


def _new_home() -> tuple[Path, int]:
    """With the lock that shows it to be in use. Those that a killed job has left are removed."""
    named = (os.environ.get(name, "") for name in SCRATCH_VARIABLES)
    scratch = next((each for each in named if os.access(each, os.W_OK)), tempfile.gettempdir())
    # A lock may not reach other nodes, so each looks after its own.
    prefix = f"repcnld-work-{os.getuid()}-{socket.gethostname()}-"
    for old in Path(scratch).glob(f"{prefix}{'?' * 8}"):
        with suppress(OSError):
            os.close(_locked(old))
            shutil.rmtree(old)
    new, lock = Path(tempfile.mkdtemp(prefix="repcnld-new-", dir=scratch)).resolve(), -1
    with suppress(OSError):  # Without locks, no folder is ever taken to be left.
        lock = _locked(new)
    return new.rename(new.with_name(prefix + new.name[-8:])), lock


def _locked(folder: Path) -> int:
    descriptor = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _dismiss(warden: "subprocess.Popen[bytes]", lock: int) -> None:
    warden.communicate()
    with suppress(OSError):
        os.close(lock)


def _environment(folder: Path) -> dict[str, str]:
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(LAUNCHER_PREFIXES) or name.startswith(USERS_OWN)
    }
    return kept | {"PATH": f"{folder}{os.pathsep}{os.environ.get('PATH', os.defpath)}"}


def _copy(source: Path, target: Path, left_out: set[Path], result: str) -> None:
    """Writable, and with each link's content, as a write through it would reach the original."""
    target.mkdir(exist_ok=True)
    left_out = left_out | {source.resolve()}  # which a link may lead back to
    for each in _contents(source, result):
        if each.is_file():
            shutil.copy2(each, target / each.name)
            (target / each.name).chmod(stat.S_IMODE(each.stat().st_mode) | stat.S_IWUSR)
        elif each.is_dir() and each.resolve() not in left_out and not (each / LOG).exists():
            _copy(each, target / each.name, left_out, result)


def _contents(folder: Path, result: str) -> Iterator[Path]:
    ours = f"{result}.", ".git.", "repcnld-work-", "repcnld-new-"
    return (each for each in folder.iterdir() if not f"{each.name}.".startswith(ours))
