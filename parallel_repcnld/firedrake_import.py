"""Imports Firedrake without handing it our command line, or says how to get it."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from parallel_repcnld.errors import InputError

MISSING_FIREDRAKE = (
    "This problem needs Firedrake, which is not installed here. In a checkout of parallel-repcnld, "
    "scripts/setup builds it and scripts/run uses it. Or follow "
    "https://www.firedrakeproject.org/install.html and install this package into that environment."
)


@contextmanager
def hidden_arguments() -> Iterator[None]:
    """On import, Firedrake gives sys.argv to PETSc, which takes our options for its own."""
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
    finally:
        sys.argv = arguments


def import_firedrake() -> None:
    if "firedrake" not in sys.modules and importlib.util.find_spec("firedrake") is None:
        raise InputError(MISSING_FIREDRAKE)
    with hidden_arguments():
        importlib.import_module("firedrake")
