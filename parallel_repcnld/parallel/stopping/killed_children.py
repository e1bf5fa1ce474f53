"""Keeps a solve whose child process died of the stop signal from counting as zero posterior."""

import os
import resource
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from parallel_repcnld.errors import GivenUp, ServerLost
from parallel_repcnld.inference.model import SOLVE_FAILURES, CheckedModel
from parallel_repcnld.parallel.stopping.signals import Interrupted, StopRequest

# Slurm signals processes one by one, so a child can die before its rank hears of it.
SIGNAL_LAG_SECONDS = 0.1


def guard_solves(models: Iterable[CheckedModel], stop: StopRequest, ranks: int) -> None:
    """`ranks` share each model. They cannot agree to repeat a solve that may have left some of
    them waiting inside it, so they fall back on the last checkpoint."""
    for model in models:
        for name in ("forward", "adjoint", "quantities"):
            if solve := getattr(model, name):
                setattr(model, name, _guarded(solve, stop, may_repeat=ranks == 1))


def _guarded(solve: Callable[..., Any], stop: StopRequest, may_repeat: bool) -> Callable[..., Any]:
    def was_cut_short(children: int, started: float) -> bool:
        if _ended_children() == children and not _has_dead_child():
            return False
        if not stop.is_signalled:
            time.sleep(min(SIGNAL_LAG_SECONDS, time.monotonic() - started))
        return stop.is_signalled

    def guarded(*arguments: Any) -> Any:
        children, started = _ended_children(), time.monotonic()
        cause: object = "a solve gave no finite result"
        try:
            result = solve(*arguments)
            if _is_finite(result) or not was_cut_short(children, started):
                return result
        except (ServerLost, GivenUp):
            raise
        except Exception as error:
            is_suspect = was_cut_short(children, started)
            if not is_suspect and (isinstance(error, SOLVE_FAILURES) or not stop.is_signalled):
                raise
            cause = error
        if may_repeat:
            try:
                if _is_finite(result := solve(*arguments)):
                    return result
            except Exception as error:
                cause = error
        raise Interrupted(cause)

    return guarded


def _is_finite(values: Any) -> bool:
    if isinstance(values, Mapping):
        return all(map(_is_finite, values.values()))
    try:
        return bool(np.isfinite(values).all())
    except (TypeError, ValueError):  # not numbers, which the caller will refuse
        return True


def _ended_children() -> int:
    """A number that grows whenever a child is waited for: their page faults."""
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt


def _has_dead_child() -> bool:
    """Whether one has ended and has not been waited for yet."""
    try:
        return os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None
    except (ChildProcessError, AttributeError):  # no children, or no waitid on this system
        return False
