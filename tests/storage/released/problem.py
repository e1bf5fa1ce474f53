"""The problem of the results in this folder. Release 61ae9b0 wrote them: never write them again.

finished  was never interrupted.
stopped   ran on three ranks of different speeds until a signal: one chain is in mid-warm-up.
short     is the stopped one as that release resumed it on one rank: "finished", with short chains.
"""

import numpy as np

MATRIX = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, -0.5], [0.3, 0.0, 1.0], [1.0, -1.0, 0.5]])
OPTIONS = {
    "data": [0.9, -0.2, 0.6, 1.1],
    "noise_sd": 0.4,
    "prior_mean": [0.1, 0.0, -0.1],
    "prior_covariance": [[1.0, 0.3, 0.0], [0.3, 0.8, 0.2], [0.0, 0.2, 1.5]],
    "chains": 3,
    "warmup": 200,
    "steps": 100,
    "seed": 7,
    "progress": False,
}


class Bent:
    def __init__(self, bend, offset, cost):
        self.bend, self.offset, self.cost = bend, offset, cost

    def predict(self, xi):
        return MATRIX @ (xi + self.bend * np.sin(xi)) + self.offset

    def pullback(self, xi, weights):
        return (weights @ MATRIX) * (1 + self.bend * np.cos(xi))


def build(comm, fidelity):
    return Bent(0.3, 0.0, 1.0) if fidelity == "fine" else Bent(0.1, 0.15, 0.05)
