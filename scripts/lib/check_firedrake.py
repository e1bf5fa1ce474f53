"""Print why the package refuses this Python's Firedrake, and exit with 2, if it does."""

import sys

from parallel_repcnld.errors import EXIT_BAD_INPUT, InputError
from parallel_repcnld.runtime.firedrake_import import import_firedrake

try:
    import_firedrake()
except InputError as error:
    print(f"error: {error}")
    sys.exit(EXIT_BAD_INPUT)
