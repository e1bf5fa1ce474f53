"""Asks a UM-Bridge server through the `umbridge` client, which has no time limit of its own."""

import ipaddress
import json
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.models import ServerModel
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError, ServerLost
from parallel_repcnld.problems.um_bridge_answers import cause_of, joined, with_nan

# Some servers cannot greet while they solve, so one is doubted only long after its slowest answer.
QUIET_SECONDS = 30.0
QUIET_ANSWERS = 100


class Offer(NamedTuple):
    input_sizes: list[int]
    output_sizes: list[int]
    has_gradient: bool
    has_jacobian: bool


class Server:
    """One named model of a server. Only the ranks that ask ever connect."""

    def __init__(self, settings: ServerModel) -> None:
        try:
            import umbridge
        except ImportError:
            raise InputError(
                "model.url needs the umbridge package. Run: pip install umbridge"
            ) from None
        self._umbridge, self._settings = umbridge, settings
        self.url = settings.address
        self.client: Any = None
        self._slowest: float | None = None
        _bypass_proxy_if_local(self.url)

    def offer(self, key: str) -> Offer:
        """What the model takes and gives under the config that [model] has at `key`."""
        name, config = self._settings.name, getattr(self._settings, key)
        try:
            names = self._names()
        except Exception as error:
            raise InputError(
                f"No UM-Bridge server answers at {self.url}: {cause_of(error)}. Start the server, "
                "or mend model.url."
            ) from None
        if name not in names:
            raise InputError(
                f'The server at {self.url} has no model.name "{name}". {nearest(name, names)}'
            )

        def ask() -> Offer:
            client = self.client = self._umbridge.HTTPModel(self.url, name)
            sizes = client.get_input_sizes(config), client.get_output_sizes(config)
            inputs, outputs = ([int(size) for size in each] for each in sizes)
            supports = client.supports_gradient(), client.supports_apply_jacobian()
            return Offer(inputs, outputs, *supports)

        try:
            offer: Offer = self._wait(ask, QUIET_SECONDS)
        except Exception as error:
            raise InputError(
                f"The server at {self.url} does not tell the sizes of {name} for model.{key} = "
                f"{json.dumps(config)}: {cause_of(error)}. Check that table, and the server's log."
            ) from None
        if not self.client.supports_evaluate():
            raise InputError(f"{name} at {self.url} lacks Evaluate. Choose another model.name.")
        return offer

    def numbers(self, request: Callable[[Any], Any], sizes: int | list[int]) -> Array:
        """The vector, or the vectors end to end, that `request` gets from the client."""
        patience = None if self._slowest is None else QUIET_ANSWERS * self._slowest + QUIET_SECONDS
        started = time.monotonic()
        try:
            answer = self._wait(lambda: with_nan(request, self.client), patience)
            values = joined([answer], [sizes]) if isinstance(sizes, int) else joined(answer, sizes)
        except Exception as error:
            # With requests, all that goes wrong on the way is an OSError; bad JSON is that too.
            has_answered = isinstance(error, ValueError) or not isinstance(error, OSError)
            raise self.lost(cause_of(error), has_answered) from None
        self._slowest = max(self._slowest or 0.0, time.monotonic() - started)
        return values

    def lost(self, cause: str, has_answered: bool = False) -> ServerLost:
        remedy = "Start it again, here or at another model.url."
        if has_answered:
            remedy = "See its log. Where its solver finds no solution, it should answer NaN."
        return ServerLost(
            f"The UM-Bridge server at {self.url} failed: {cause}. {remedy} "
            "A run continues from its last checkpoint with --resume."
        )

    def _names(self) -> list[str]:
        limit = self._settings.timeout or QUIET_SECONDS
        names = _started(lambda: self._umbridge.supported_models(self.url))
        if not names.is_done(limit):
            raise TimeoutError(f"it was silent for {limit:g} s (model.timeout sets that limit)")
        return [str(name) for name in names.result()]

    def _wait(self, call: Callable[[], Any], patience: float | None) -> Any:
        """Without model.timeout, waits for as long as the server shows signs of life."""
        answer, limit = _started(call), self._settings.timeout
        while not answer.is_done(limit or patience):
            if limit:
                raise TimeoutError(f"it gave no answer within model.timeout = {limit:g} s")
            try:
                self._names()
            except Exception:
                if not answer.done():
                    raise
        return answer.result()


class _Answer(Future[Any]):
    def is_done(self, seconds: float | None) -> bool:
        try:
            self.exception(seconds and min(seconds, threading.TIMEOUT_MAX))
        except TimeoutError:
            return False
        return True


def _started(call: Callable[[], Any]) -> _Answer:
    """In a daemon thread, as an executor's would keep the process from ending if it hangs."""
    answer = _Answer()

    def work() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return answer


def _bypass_proxy_if_local(url: str) -> None:
    """A cluster's http_proxy would get even the requests for this machine, and cannot reach it."""
    host = urlsplit(url).hostname or ""
    try:
        is_local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_local = host == "localhost"
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if is_local and listed != "*" and host not in listed.split(","):
        os.environ["no_proxy"] = f"{listed},{host}".lstrip(",")
