"""Linear models to predict with. The prior is N(0, I) in three parameters."""

import os
import signal
from types import SimpleNamespace

import numpy as np

from parallel_repcnld import SolveError

MATRIX = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, -0.5], [0.3, 0.0, 1.0], [1.0, -1.0, 0.5]])
DATA, SD, FORECAST = np.array([0.9, -0.2, 0.6, 1.1]), 0.5, np.array([1.0, 2.0, -1.0])
CONFIG = f"""[model]
factory = "{__file__}:build"
[parameters]
a = {{ prior = "normal", mean = 0, sd = 1 }}
rest = {{ prior = "normal", mean = 0, sd = 1, size = 2 }}
[data]
values = {DATA.tolist()}
noise_sd = {SD}
"""


def build(comm, fidelity, offset=0.0, gain=1.0, fails_above=np.inf):
    solves = iter(range(10**9))

    def predict(xi):
        if str(next(solves)) == os.environ.get("STOP_AT"):
            os.kill(os.getpid(), signal.SIGTERM)
        if xi[0] > fails_above:
            raise SolveError("too high")
        return gain * MATRIX @ xi + offset

    model = SimpleNamespace(predict=predict, pullback=lambda _, weights: gain * weights @ MATRIX)
    model.quantities = lambda xi: {"forecast": FORECAST @ xi}
    return model if fidelity == "fine" else None
