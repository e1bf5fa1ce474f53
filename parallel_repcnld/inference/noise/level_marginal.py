"""The posterior of the noise levels, with the model's parameters integrated out.

The joint mode is no guide to the levels. A model with many parameters can fit the noise, and then
the density peaks at the smallest level that the prior allows, in a neck that may hold no mass. The
integral is taken over the linearised model (MacKay 1992), so it costs no solve.
"""

import math
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.linearisation import Linearisation, svd
from parallel_repcnld.inference.noise.multivariate_student import MultivariateStudentLikelihood
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State

MOST_STEPS = 100
SETTLED = 1e-5  # the squared length of a step, in standard deviations
SETTLED_WEIGHT = 1e-6
FLOOR_SHARE = 0.05
LOWEST_Z, TAIL_NODES = -3.5, 24


class Point(NamedTuple):
    """The energy of the levels, with its gradient and rough curvatures in their z."""

    position: Array  # all of z, with the model's part as it was
    energy: float
    gradient: Array
    step: Array  # Newton's
    curvatures: Array
    typical_curvatures: Array  # at a draw of the parameters, which is what a step meets


class LevelMarginal:
    def __init__(self, potential: Potential, state: State, linear: Linearisation | None) -> None:
        """`linear` is in the model's parameters alone. Without it, they are taken as known."""
        likelihood, residuals = potential.learnt, potential.residuals(state)
        assert likelihood and likelihood.levels and residuals is not None
        self._prior, self._state, self._levels = potential.prior, state, likelihood.levels
        self._information, count = likelihood.level_information(), len(likelihood.values)
        self._residuals, self._jacobian = residuals[:count], np.zeros((count, 0))
        self._counts = self._levels.counts * 1.0
        # The multivariate t is Gaussian given one weight w, whose law is gamma with shape ν/2.
        self._nu, self._weight = 0.0, 1.0
        if isinstance(likelihood, MultivariateStudentLikelihood):
            self._nu, self._weight = likelihood.degrees or 0.0, likelihood.shared_weight(residuals)
        if linear is not None:
            # A residual is taken to vary as 1/λ. These counts make ψ's slope right if it does not.
            in_logs = self._levels.of(state.xi) * potential.level_gradient(state)
            self._counts = in_logs + self._levels.totals(self._residuals**2)
            self._jacobian = linear.left[:count] * linear.gains
            at_state = self._jacobian @ linear.directions.dot(state.position)
            self._residuals = self._residuals - at_state

    def peak(self) -> Point:
        """The nearest one. No step changes a level by more than a factor of about e."""
        point = self._at(self._state.position)
        for _ in range(MOST_STEPS):
            if not -point.step.dot(point.gradient) > SETTLED:
                break
            point = self._at(point.position + np.pad(point.step, (self._prior.model_size, 0)))
        return point

    def floors(self, peak: Point) -> Array:
        """For each level, a value with at least FLOOR_SHARE of the mass below it.

        Only a model with a parameter for each of a level's readings can put mass far down.
        """
        first, floor = self._prior.model_size, peak.position.copy()
        floor[first:] -= peak.curvatures**-0.5
        for level in np.flatnonzero(self._levels.counts <= self._jacobian.shape[1]):
            sd, position = peak.curvatures[level] ** -0.5, peak.position.copy()
            if (highest := position[first + level] - 2 * sd) <= LOWEST_Z:
                continue
            nodes, spacing = np.linspace(LOWEST_Z, highest, TAIL_NODES, retstep=True)
            logs = [math.log(math.sqrt(2 * math.pi) * sd / spacing) - peak.energy]
            for node in nodes:
                position[first + level] = node
                logs.append(-self._at(position).energy)
            shares = np.exp(logs - np.logaddexp.reduce(logs))
            if (is_past := shares[1:].cumsum() > FLOOR_SHARE).any():
                floor[first + level] = nodes[is_past.argmax()]
        return self._levels.of(self._prior.colour(floor))

    def _at(self, position: Array) -> Point:
        prior, levels = self._prior, self._levels
        xi, z = prior.colour(position), position[prior.model_size :]
        scales = levels.by_reading(self._state.xi) / levels.by_reading(xi)
        left, gains, _ = svd(scales[:, None] * self._jacobian)
        along = (scales * self._residuals) @ left
        across = scales * self._residuals - left @ along
        growth = self._best_growth(along, across, gains) if self._nu else 1.0
        along, across = growth**0.5 * along, growth**0.5 * across
        unfitted = 1 / (1 + growth * gains**2)
        twice = across.dot(across) + unfitted.dot(along**2) - np.log(unfitted).sum() + z.dot(z)
        weight = growth * self._weight
        twice += self._nu * weight - (self._nu + self._counts.sum()) * math.log(growth)
        # By level: the squared residuals of the best fit, and the readings not spent on that fit.
        squares = levels.totals((across + left @ (along * unfitted)) ** 2)
        spare = self._counts - levels.totals(left**2 @ (1 - unfitted))
        slopes = levels.of(prior.whiten_gradient(np.ones(prior.size), position)) / levels.of(xi)
        force = slopes * (spare - squares)
        bend = abs(force * z)  # of the map, which flattens towards a bound
        in_logs = squares + abs(spare)
        curvatures = 1 + bend + slopes**2 * in_logs
        step = -(z + force) / curvatures
        if self._nu:  # w takes up most of a change to all levels, so the Hessian loses v vᵀ
            v = slopes * in_logs / math.sqrt(in_logs.sum() + self._nu * (1 + weight))
            step += v / curvatures * v.dot(step) / (1 - v.dot(v / curvatures))
            curvatures -= v**2
        energy = 0.5 * twice + self._counts.dot(np.log(levels.of(xi)))
        typical = np.maximum(curvatures, 1 + slopes**2 * self._information)
        return Point(position, float(energy), z + force, step, curvatures, typical)

    def _best_growth(self, along: Array, across: Array, gains: Array) -> float:
        """The most probable w, over that of the state."""
        growth = 1.0
        for _ in range(MOST_STEPS):
            unfitted = 1 / (1 + growth * gains**2)
            squares = across.dot(across) + np.sum((along * unfitted) ** 2)
            spare = max(self._counts.sum() - np.sum(1 - unfitted), 0.0)
            before, growth = growth, (self._nu + spare) / (self._nu * self._weight + squares)
            if abs(growth - before) < SETTLED_WEIGHT * before:
                break
        return float(growth)
