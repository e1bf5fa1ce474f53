"""Tells whether someone may still be reading a file, such as a slow `cp`."""

import fcntl
import os
import signal
from pathlib import Path


def is_surely_unopened(path: Path) -> bool:
    """Linux grants a write lease only on a file that nothing else on this machine has open.
    False too where the system or the file system has no leases."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    descriptor = os.open(path, os.O_RDONLY)
    try:
        # An open during the lease signals its holder, by default with the fatal SIGIO.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGWINCH)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except OSError:
        return False
    finally:
        os.close(descriptor)
    return True
