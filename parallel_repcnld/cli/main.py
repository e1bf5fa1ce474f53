"""The entry point. Heavy imports wait until threads and signal handlers are set."""

import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from parallel_repcnld.errors import EXIT_FAILED, RunError
from parallel_repcnld.parallel.stopping.signals import StopRequest, describe_ending
from parallel_repcnld.problems.factory_imports import own_imports
from parallel_repcnld.runtime.collector import paused_collector
from parallel_repcnld.runtime.mpi_import import import_mpi
from parallel_repcnld.runtime.threads import default_to_one_thread

SERIAL_COMMANDS = ("config", "summary", "compare", "report", "worth", "--help", "-h", "--version")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    default_to_one_thread()
    atexit.register(_skip_last_collections)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with StopRequest() as stop:
        # These start no MPI, so they also work on a login node that forbids it.
        if (words and words[0] in SERIAL_COMMANDS) or "--help" in words:
            stop.restore_handlers()
            is_first = all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)
            return _reporting_errors(words, stop) if is_first else 0
        try:
            world = import_mpi().COMM_WORLD
        except RunError as error:
            print(f"error: {error}", file=sys.stderr)
            return EXIT_FAILED
        from parallel_repcnld.parallel.stopping.failure import Alarm
        from parallel_repcnld.runtime.kernel_cache import separate_kernel_cache

        separate_kernel_cache(world)
        # mpirun adds a banner to a plain exit with an error, but not to the alarm's.
        if world.size == 1 and os.environ.get("OMPI_COMM_WORLD_SIZE") != "1":
            return _reporting_errors(words, stop)
        with Alarm(world):
            return _dispatch(words, stop)


def _skip_last_collections() -> None:
    """Firedrake has just collected the garbage. Python would spend a second more on its modules."""
    if "firedrake" in sys.modules:
        gc.freeze()


def _reporting_errors(words: list[str], stop: StopRequest) -> int:
    try:
        return _dispatch(words, stop)
    except BrokenPipeError:  # as when the output goes to `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        text, status = describe_ending(error)
        print(text, file=sys.stderr)
        return status


def _dispatch(words: list[str], stop: StopRequest) -> int:
    arguments = _imported("arguments")
    try:
        options = arguments.parse(words)
    except arguments.HelpRequested as text:
        print(text, end="")
        return 0
    if options.command in ("run", "predict"):
        run_command = _imported(options.command).run_command
        with own_imports():
            return int(run_command(options, stop))
    stop.restore_handlers()
    module = "files" if options.command in SERIAL_COMMANDS else "probes"
    commands = _imported(options.command if options.command in ("check", "optimize") else module)
    with own_imports():
        return int(getattr(commands, options.command.replace("-", "_"))(options))


def _imported(module: str) -> ModuleType:
    name = f"parallel_repcnld.cli.{module}"
    with paused_collector(keeps_all=name not in sys.modules):
        return importlib.import_module(name)
