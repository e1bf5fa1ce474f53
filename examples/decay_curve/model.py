"""A decay a·exp(−k t), with ξ = (ln a, ln k). Plain NumPy: it needs no Firedrake."""

from typing import Any

import numpy as np


class Decay:
    def __init__(self, times: list[float]) -> None:
        self.times = np.array(times)

    def predict(self, xi: np.ndarray) -> np.ndarray:
        return np.exp(xi[0] - np.exp(xi[1]) * self.times)

    def pullback(self, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weighted = weights * self.predict(xi)
        return np.array([weighted.sum(), -np.exp(xi[1]) * weighted @ self.times])


def build(comm: Any, fidelity: str, times: list[float]) -> Decay | None:
    return Decay(times) if fidelity == "fine" else None
