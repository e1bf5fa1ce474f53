"""A problem whose model is someone else's solver, behind a UM-Bridge server."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.models import ServerModel
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError, SolveError
from parallel_repcnld.problems.data import likelihood_of
from parallel_repcnld.problems.first_rank import once
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.problems.readings import Readings
from parallel_repcnld.problems.um_bridge.server import Offer, Server

# A gradient from ApplyJacobian takes a request for each parameter. Past this, pCN is cheaper.
MOST_JACOBIAN_COLUMNS = 100


def make(config: Config, model: ServerModel, readings: Readings | None) -> Problem:
    likelihood = likelihood_of(readings, config.data)
    if readings is None or likelihood is None:
        raise InputError(
            "A UM-Bridge model predicts observations, and [data] has none. Set data.values or "
            "data.file."
        )
    server, has_coarse = Server(model), model.coarse_config is not None

    def factory(comm: Any, fidelity: str) -> RemoteModel | None:
        if fidelity == "coarse" and not has_coarse:
            return None
        key = "config" if fidelity == "fine" else "coarse_config"
        offer = once(comm, lambda: _checked_offer(server, key))
        used = _used_outputs(offer, readings, f"{model.name} at {server.url}, with model.{key},")
        return RemoteModel(comm, server, getattr(model, key), offer, used)

    return Problem(model.name, config, factory, likelihood, readings.sensors, has_coarse)


class RemoteModel:
    """ξ is the server's input vectors end to end, and the prediction its output vectors."""

    def __init__(
        self,
        comm: Any,
        server: Server,
        config: dict[str, Any],
        offer: Offer,
        used: NDArray[np.bool_],
    ) -> None:
        self._comm, self._server, self._config = comm, server, config
        self._offer, self._used = offer, used
        self.size = sum(offer.input_sizes)
        self._solvable: dict[str, Callable[[], Array]] = {}
        self._jacobian_at = b"", np.zeros(0)
        if offer.has_gradient:
            self.pullback = partial(self._ask, self._gradient)
        elif offer.has_jacobian and self.size <= MOST_JACOBIAN_COLUMNS:
            self.pullback = self.pullback_many = partial(self._ask, self._through_jacobian)
            self.row_cost = 1 / used.sum()

    def predict(self, xi: Array) -> Array:
        return self._ask(self._evaluate, xi)

    def _ask(self, request: Callable[..., Array], *arguments: Array) -> Array:
        if not all(np.isfinite(each).all() for each in arguments):
            raise SolveError("JSON cannot carry values that are not finite to the server")
        question = partial(request, *(each.copy() for each in arguments))
        return once(self._comm, lambda: self._believed(request.__name__, question))

    def _believed(self, kind: str, question: Callable[[], Array]) -> Array:
        """NaN rejects a state. But a server whose solver has died may answer NaN to everything,
        so it counts only if it comes again after a good answer to an earlier question."""
        answer = question()
        if not np.isfinite(answer).all() and (earlier := self._solvable.get(kind)):
            if not np.isfinite(earlier()).all():
                raise self._server.lost("it now answers NaN or null where it had given numbers")
            answer = question()
        if np.isfinite(answer).all():
            self._solvable[kind] = question
        return answer

    def _evaluate(self, xi: Array) -> Array:
        body = {"input": _vectors(xi, self._offer.input_sizes), "config": self._config}
        return self._server.numbers("Evaluate", body, self._offer.output_sizes)[self._used]

    def _gradient(self, xi: Array, weights: Array) -> Array:
        inputs, spread = _vectors(xi, self._offer.input_sizes), np.zeros(len(self._used))
        spread[self._used] = weights
        gradient = np.zeros(self.size)
        for output, sensitivity in enumerate(_vectors(spread, self._offer.output_sizes)):
            for index, part in enumerate(_parts(gradient, self._offer.input_sizes)):
                if len(part) and any(sensitivity):
                    part += self._derivative(
                        "Gradient", output, index, inputs, sensitivity, len(part)
                    )
        return gradient

    def _through_jacobian(self, xi: Array, weights: Array) -> Array:
        if self._jacobian_at[0] != xi.tobytes():
            if not np.isfinite(jacobian := self._jacobian(xi)).all():
                return weights @ jacobian
            self._jacobian_at = xi.tobytes(), jacobian
        return weights @ self._jacobian_at[1]

    def _jacobian(self, xi: Array) -> Array:
        inputs = _vectors(xi, self._offer.input_sizes)
        columns = [
            np.concatenate(
                [
                    self._derivative("ApplyJacobian", output, index, inputs, direction, size)
                    for output, size in enumerate(self._offer.output_sizes)
                    if size
                ]
            )
            for index, vector in enumerate(inputs)
            for direction in np.eye(len(vector)).tolist()
        ]
        return np.column_stack(columns)[self._used]

    def _derivative(
        self, path: str, output: int, index: int, inputs: Any, vector: list[float], size: int
    ) -> Array:
        body = {"outWrt": output, "inWrt": index, "input": inputs, "config": self._config}
        body["sens" if path == "Gradient" else "vec"] = vector
        return self._server.numbers(path, body, size)


def _checked_offer(server: Server, key: str) -> Offer:
    offer = server.offer("config")
    size = sum(offer.input_sizes)
    if key != "config" and sum((offer := server.offer(key)).input_sizes) != size:
        raise InputError(
            f"The server at {server.url} takes {size} parameters with model.config and "
            f"{sum(offer.input_sizes)} with model.{key}. Both levels must take the same."
        )
    return offer


def _used_outputs(offer: Offer, readings: Readings, subject: str) -> NDArray[np.bool_]:
    """A server may also predict the rows that were left out of the data for holding no reading."""
    count = sum(offer.output_sizes)
    if count == len(readings.values):
        return np.ones(count, bool)
    if count == len(readings.kept):
        return readings.kept
    raise InputError(
        f"{subject} gives {count} values (output sizes {offer.output_sizes}), and [data] has "
        f"{len(readings.values)} observations. Give one observation for each, in their order."
    )


def _parts(values: Array, sizes: list[int]) -> list[Array]:
    return np.split(values, np.cumsum(sizes)[:-1])


def _vectors(values: Array, sizes: list[int]) -> list[list[float]]:
    return [part.tolist() for part in _parts(values, sizes)]
