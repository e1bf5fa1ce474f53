"""How analysis, which knows no MPI, is lent the ranks of a job."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

# Like `map`, with the most ranks that are worth using as a third argument.
Spread = Callable[[Callable[[Any], Any], Iterable[Any], int], Iterator[Any]]
