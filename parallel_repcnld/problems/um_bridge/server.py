"""Asks a UM-Bridge server, asks again if the connection fails, and decides when it is lost."""

import json
import threading
import time
import warnings
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.models import ServerModel
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError, ServerLost
from parallel_repcnld.problems.um_bridge.answers import cause_of, joined, parsed

PROTOCOL_VERSION = 1.0
# In all 13 s, which leaves time for a checkpoint between Slurm's SIGTERM and its SIGKILL.
RETRY_PAUSES = (0.0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)
# Some servers cannot greet while they solve, so one is doubted only long after its slowest answer.
QUIET_SECONDS = 30.0
QUIET_ANSWERS = 100
# UM-Bridge's Python server greets however many requests wait. Others may have no thread to spare.
ALWAYS_GREETS = "aiohttp"


class Offer(NamedTuple):
    input_sizes: list[int]
    output_sizes: list[int]
    has_gradient: bool
    has_jacobian: bool


class Server:
    """One named model of a server. Only the ranks that ask ever connect."""

    def __init__(self, settings: ServerModel) -> None:
        try:
            from parallel_repcnld.problems.um_bridge.connection import Connection
        except ImportError:
            raise InputError(
                "model.url needs the requests package. Run: pip install requests"
            ) from None
        self._settings, self.url = settings, settings.address
        self._connection, self._spare_connection = Connection(self.url), Connection(self.url)
        self._slowest: float | None = None

    def offer(self, key: str) -> Offer:
        """What the model takes and gives under the config that [model] has at `key`."""
        name, config = self._settings.name, getattr(self._settings, key)
        try:
            info = self._ask("Info", None, QUIET_SECONDS)
            if (version := info["protocolVersion"]) != PROTOCOL_VERSION:
                raise ValueError(f"it speaks protocol {version}, and not {PROTOCOL_VERSION}")
            names = [str(each) for each in info["models"]]
        except Exception as error:
            raise InputError(
                f"No UM-Bridge server answers at {self.url}: {cause_of(error)}. Start the server, "
                "or mend model.url."
            ) from None
        if name not in names:
            raise InputError(
                f'The server at {self.url} has no model.name "{name}". {nearest(name, names)}'
            )
        try:
            support = dict(self._ask("ModelInfo", {"name": name}, QUIET_SECONDS)["support"])
            body = {"name": name, "config": config}
            inputs = list(map(int, self._ask("InputSizes", body, QUIET_SECONDS)["inputSizes"]))
            outputs = list(map(int, self._ask("OutputSizes", body, QUIET_SECONDS)["outputSizes"]))
        except Exception as error:
            raise InputError(
                f"The server at {self.url} does not tell the sizes of {name} for model.{key} = "
                f"{json.dumps(config)}: {cause_of(error)}. Check that table, and the server's log."
            ) from None
        if not support.get("Evaluate"):
            raise InputError(f"{name} at {self.url} lacks Evaluate. Choose another model.name.")
        return Offer(
            inputs, outputs, bool(support.get("Gradient")), bool(support.get("ApplyJacobian"))
        )

    def numbers(self, path: str, body: dict[str, Any], sizes: int | list[int]) -> Array:
        """The vector, or the vectors end to end, that the model gives for a request."""
        patience = None if self._slowest is None else QUIET_ANSWERS * self._slowest + QUIET_SECONDS
        started = time.monotonic()
        try:
            answer = self._ask(path, {"name": self._settings.name, **body}, patience)["output"]
            values = joined([answer], [sizes]) if isinstance(sizes, int) else joined(answer, sizes)
        except Exception as error:
            raise self.lost(cause_of(error), has_answered=not isinstance(error, OSError)) from None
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

    def _ask(self, path: str, body: dict[str, Any] | None, patience: float | None) -> Any:
        """A request changes nothing on the server, so it is safe to repeat."""
        for pause in (*RETRY_PAUSES, None):
            self._wait(answer := self._connection.send(path, body), patience)
            error = answer.exception()
            if error is None or pause is None or not self._connection.may_pass(error):
                break
            time.sleep(pause)
        return parsed(answer.result())

    def _wait(self, answer: Future[str], patience: float | None) -> None:
        """Without model.timeout, waits for as long as the server may just be busy."""
        limit = self._settings.timeout
        while not _comes(answer, limit or patience):
            if limit:
                raise TimeoutError(f"it gave no answer within model.timeout = {limit:g} s")
            if ALWAYS_GREETS not in (self._connection.software or ""):
                warnings.warn(
                    f"The server at {self.url} is slow to answer, and may be busy or stuck. "
                    "The run waits. model.timeout would set a limit.",
                    stacklevel=1,
                )
                patience = None
            elif not (_comes(self._spare_connection.send("Info"), QUIET_SECONDS) or answer.done()):
                raise TimeoutError(
                    f"it was silent for {QUIET_SECONDS:g} s (model.timeout sets that limit)"
                )


def _comes(answer: Future[str], seconds: float | None) -> bool:
    return bool(wait([answer], seconds and min(seconds, threading.TIMEOUT_MAX)).done)
