"""A small hierarchy: z = (w₀, w₁, θ, two noise levels), and the model sees u = exp(0.7 θ) w."""

import numpy as np

from parallel_repcnld.inference.hierarchy.linear_model import LinearModel
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.noise.levels import NoiseLevels
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.sampling.survey.landscape import Landscape

RATE, LEVEL = 0.7, {"prior": "lognormal", "median": 0.5, "log_sd": 0.6}
MATRIX = np.array([[1.0, 0.3], [-0.5, 1.0], [1.0, 1.0]])
READINGS, GROUPS = np.array([1.0, -0.4, 0.3]), np.array([0, 0, 1])


class ScaledPrior(Prior):
    scale_entries = np.array([2])

    def scales(self, position):
        return np.exp(position[2] * self.log_scale_slopes(position)[0])

    def log_scale_slopes(self, position):
        return np.array([[RATE, RATE, 0, 0, 0]])


class Scaled:
    def __init__(self, bend=0.0, count=3):
        self.bend, self.matrix = bend, MATRIX[-count:]

    def predict(self, xi):
        u = np.exp(RATE * xi[..., 2:3]) * xi[..., :2]
        return (u + self.bend * u**2) @ self.matrix.T

    def pullback(self, xi, weights):
        scale = np.exp(RATE * xi[2])
        in_w = scale * (1 + 2 * self.bend * scale * xi[:2]) * (weights @ self.matrix)
        return np.append(in_w, RATE * in_w @ xi[:2])


def potential_of(model, count=3, make_likelihood=ReadingsLikelihood):
    """With the last `count` readings."""
    levels, prior = NoiseLevels(GROUPS[-count:], [LEVEL] * 2, ["a", "b"]), ScaledPrior(0, 1, 3)
    prior.declare([levels.variable(3)])
    likelihood = make_likelihood(READINGS[-count:], 1.0, levels)
    return Potential(CheckedModel(model, "fine", 3, count), likelihood, prior, Ledger())


def linearised(potential, position):
    land = Landscape(potential, np.random.default_rng(0))
    state = land.at(np.array(position))
    return LinearModel.of(land.linearise(state), state, potential)
