"""For a model whose solver lies outside the job, and is asked once for all its ranks."""

from collections.abc import Callable
from typing import Any, TypeVar

from parallel_repcnld.errors import InputError, RunError, SolveError

T = TypeVar("T")


def once(comm: Any, ask: Callable[[], T]) -> T:
    """The group's first rank asks, and all get its answer or its error."""
    answer: Any = None
    if comm.rank == 0:
        try:
            answer = ask()
        except (InputError, RunError, SolveError) as error:
            answer = error
    if comm.size > 1:
        answer = comm.bcast(answer)
    if isinstance(answer, Exception):
        raise answer
    return answer
