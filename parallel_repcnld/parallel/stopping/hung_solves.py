"""Names a solve that hangs, and gives it up if the run is to stop.

A solve that is given up has failed, so its step ends as usual and the draws are saved. One that no
signal can reach, in compiled code or on several ranks, ends the job at its last checkpoint.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any, NamedTuple, Self

from parallel_repcnld.errors import EXIT_UNFINISHED, GivenUp
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.parallel.stopping.signals import StopRequest

# A solve hangs after so many times the slowest of its kind, and after these seconds at least.
OVERDUE, FEWEST_SECONDS = 10.0, 8.0
FIRST_SECONDS, COMPILING_SECONDS = 30.0, 120.0  # the least for the first of a kind
LOOK_SECONDS, UNREACHED_SECONDS = 0.5, 15.0
NUDGE = signal.SIGURG  # which is ignored by default, so that a late one does no harm


class _Solve(NamedTuple):
    kind: tuple[str, int]  # what it is called, and its rows
    started: float


class _Unwind(BaseException):
    """Passes a model's own `except Exception`."""


class Watch:
    def __init__(self, stop: StopRequest, rank: int) -> None:
        self._stop, self._rank = stop, rank
        self._in_hand: _Solve | None = None
        self._doomed: _Solve | None = None
        self._slowest: dict[tuple[str, int], float] = {}
        self._firsts: dict[tuple[str, int], float] = {}  # which may have had to compile
        self._has_ended = threading.Event()

    def __enter__(self) -> Self:
        self._is_main = threading.current_thread() is threading.main_thread()
        self._before = signal.signal(NUDGE, self._unwind) if self._is_main else None
        return self

    def __exit__(self, *exception: object) -> None:
        self._has_ended.set()
        if self._is_main:
            signal.signal(NUDGE, self._before or signal.SIG_DFL)

    def over(self, models: Iterable[CheckedModel], wall: float | None, ranks: int) -> None:
        """`ranks` share each model."""
        for model in models:
            for name in ("forward", "adjoint", "jacobian", "quantities"):
                if solve := getattr(model, name):
                    setattr(model, name, self._timed(solve, f"{model.fidelity} {name}"))
        self._wall, self._may_unwind = wall, self._is_main and ranks == 1
        threading.Thread(target=self._look_on, daemon=True).start()

    def _timed(self, solve: Callable[..., Any], name: str) -> Callable[..., Any]:
        def timed(xi: Any, *more: Any) -> Any:
            own = _Solve((name, len(more[0]) if more and more[0].ndim > 1 else 1), monotonic())
            try:
                try:
                    self._in_hand = own
                    result = solve(xi, *more)
                finally:
                    self._in_hand = None
            except _Unwind:
                raise GivenUp(
                    f"it hung for {monotonic() - own.started:.0f} s, and was given up as the run "
                    "was to stop"
                ) from None
            seconds = monotonic() - own.started
            if own.kind not in self._firsts:
                self._firsts[own.kind] = seconds
            elif seconds > self._slowest.get(own.kind, 0.0):
                self._slowest[own.kind] = seconds
            return result

        return timed

    def _unwind(self, *_: object) -> None:
        if self._in_hand is not None and self._in_hand is self._doomed:
            self._in_hand = None
            raise _Unwind

    def _patience(self, kind: tuple[str, int]) -> float:
        if usual := self._slowest.get(kind, self._firsts.get(kind)):
            return max(OVERDUE * usual, FEWEST_SECONDS)
        least = COMPILING_SECONDS if "firedrake" in sys.modules else FIRST_SECONDS
        least = FEWEST_SECONDS if self._doomed else least
        return max(OVERDUE * kind[1] * max([0.0, *self._firsts.copy().values()]), least)

    def _look_on(self) -> None:
        named, doomed_at = (None, 0.0), 0.0
        while not self._has_ended.wait(LOOK_SECONDS):
            solve, now = self._in_hand, monotonic()
            if solve is None or (seconds := now - solve.started) < self._patience(solve.kind):
                continue
            which = f"a {solve.kind[0]} solve on rank {self._rank} has run for {seconds:,.0f} s"
            is_stopping = self._stop.is_signalled or self._stop.is_past(self._wall)
            if is_stopping and solve is not self._doomed:
                self._doomed, doomed_at = solve, now
                _say(f"warning: {which}, and seems to hang. It is given up, as the run is to stop.")
                if self._may_unwind:
                    signal.pthread_kill(threading.main_thread().ident or 0, NUDGE)
            elif is_stopping and now > doomed_at + UNREACHED_SECONDS:
                _say(
                    f"Stopped unfinished: {which}, and cannot be ended. The last checkpoint "
                    "stands. Continue with --resume."
                )
                os._exit(EXIT_UNFINISHED)
            elif not is_stopping and (named[0] is not solve or seconds > named[1]):
                named = solve, 4 * seconds  # type: ignore[assignment]
                doubt = "far longer than any before it, and seems to hang"
                _say(f"warning: {which}, {doubt}." if self._firsts else f"note: {which} so far.")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
