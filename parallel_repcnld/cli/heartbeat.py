"""Signs of life from a command, on the error stream so that its output stays clean."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from parallel_repcnld.parallel.progress import Lines, Reporter


@contextmanager
def heartbeat(doing: str, speaks: bool = True) -> Iterator[Reporter]:
    reporter = Lines(sys.stderr) if speaks else Reporter()
    reporter.doing(doing)
    try:
        yield reporter
    finally:
        reporter.end()
