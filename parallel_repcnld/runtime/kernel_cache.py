"""A folder of compiled kernels for each type of CPU.

Firedrake compiles with -march=native, but its cache does not record for which CPU. On a file
system that several types of node share, one would load the other's code and crash.
"""

import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

CPU_INFO = Path("/proc/cpuinfo")
CPU_KEYS = ("vendor_id", "cpu family", "model", "flags", "CPU part", "Features", "cpu", "isa")
OUR_FOLDER = re.compile(r"cpu-([0-9a-f]{12})(-in-[0-9a-f]{12})?")


def separate_kernel_cache(world: Any = None) -> None:
    """Collective over `world`. Works before Firedrake is imported, and after."""
    name = f"cpu-{(cpu := _cpu_type())}"
    if world is not None and len(set(cpus := world.allgather(cpu))) > 1:
        # Ranks that disagree on whether a kernel is cached can wait for each other for ever.
        name += f"-in-{_short_hash(cpus)}"
    settings = getattr(sys.modules.get("pyop2.configuration"), "configuration", None)
    folder = Path(_default_folder() if settings is None else settings["cache_dir"])
    if ours := OUR_FOLDER.fullmatch(folder.name):
        if world is None and ours[1] == cpu:
            return
        folder = folder.parent
    os.environ["PYOP2_CACHE_DIR"] = str(folder / name)
    if settings is not None:
        settings["cache_dir"] = str(folder / name)


def _default_folder() -> str | Path:
    """Where Firedrake would put the kernels."""
    home = sys.prefix if os.access(sys.prefix, os.W_OK) else os.path.expanduser("~")
    root = os.environ.get("FIREDRAKE_CACHE_DIR") or Path(home, ".cache")
    return os.environ.get("PYOP2_CACHE_DIR") or Path(root, "pyop2")


def _cpu_type() -> str:
    facts = [platform.machine()]
    with suppress(OSError), CPU_INFO.open() as lines:
        while line := lines.readline().strip():  # the first core's
            if line.partition(":")[0].strip() in CPU_KEYS:
                facts.append(line)
    return _short_hash(facts)


def _short_hash(words: list[str]) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:12]
