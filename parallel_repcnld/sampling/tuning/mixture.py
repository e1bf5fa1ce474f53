"""A mixture of Student laws in few dimensions, and its fit to weighted points by EM.

scikit-learn's mixtures take no weights, and have light tails.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.metric import Metric

DEGREES = 8
WIDE_SHARE, WIDER = 0.1, 2.5  # a chain sticks wherever the proposal's tails are too light
MOST_COMPONENTS = 60
MOST_SPLITS = 8  # so that room is left for what is found later
EM_STEPS = 4
POINTS_A_DIMENSION = 6  # effective ones, that a component needs
LIGHTEST = 1e-4
LOOKOUT_SHARE, LOOKOUT_WIDTH = 0.08, 1.5
OUTLIERS, OUTLIER = 3, 5.0  # the most at a time, and their weight over that of other heavy points


class Mixture(NamedTuple):
    """Component k is means[k] + roots[k] t, for a standard Student vector t, or a wider one."""

    weights: Array
    means: Array
    roots: Array
    inverse_roots: Array
    log_heights: Array

    @classmethod
    def made(cls, weights: Array, means: Array, covariances: Array) -> "Mixture":
        roots, size = np.linalg.cholesky(covariances).astype(float), means.shape[1]
        weights = weights / weights.sum()
        constant = math.lgamma((DEGREES + size) / 2) - math.lgamma(DEGREES / 2)
        constant -= size / 2 * math.log(DEGREES * math.pi)
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        heights = constant + np.log(weights) - log_volumes
        return cls(weights, means, roots, np.linalg.inv(roots), heights)

    @classmethod
    def of(cls, fits: Sequence[Metric], weights: Array) -> "Mixture":
        # Cholesky's method needs the scales within eight orders of one another.
        bounded = (each._replace(scales=np.maximum(each.scales, 1e-6)) for each in fits)
        roots = np.array([each.root(np.eye(len(each.mean))) for each in bounded])
        means = np.array([each.mean for each in fits])
        return cls.made(np.maximum(weights, 1e-12), means, roots @ roots)

    @property
    def covariances(self) -> Array:
        return np.asarray(self.roots @ self.roots.swapaxes(1, 2))

    def first(self, count: int) -> "Mixture":
        return Mixture.made(self.weights[:count], self.means[:count], self.covariances[:count])

    def beside(self, other: "Mixture", weight: float) -> "Mixture":
        return Mixture.made(
            np.append(self.weights, weight * other.weights),
            np.vstack([self.means, other.means]),
            np.vstack([self.covariances, other.covariances]),
        )

    def draw(self, stream: np.random.Generator, count: int) -> Array:
        chosen = self.weights.cumsum()[:-1].searchsorted(stream.random(count))
        normal = stream.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(DEGREES / stream.chisquare(DEGREES, (count, 1)))
        stretch[stream.random(count) < WIDE_SHARE] *= WIDER
        return np.asarray(self.means[chosen] + stretch * (self.roots[chosen] @ normal)[..., 0])

    def log_density(self, points: Array) -> Array:
        """Of each row."""
        distances, size = self.squared_distances(points), points.shape[1]
        wide = self.log_parts(distances / WIDER**2) + math.log(WIDE_SHARE) - size * math.log(WIDER)
        logs = np.vstack([self.log_parts(distances) + math.log1p(-WIDE_SHARE), wide])
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))

    def squared_distances(self, points: Array) -> Array:
        """As (component, point)."""
        whitened = (points - self.means[:, None]) @ self.inverse_roots.swapaxes(1, 2)
        return np.asarray(np.einsum("kpd,kpd->kp", whitened, whitened))

    def log_parts(self, squared_distances: Array) -> Array:
        power = (DEGREES + self.means.shape[1]) / 2
        return self.log_heights[:, None] - power * np.log1p(squared_distances / DEGREES)


def effective_count(weights: Array) -> float:
    return float(weights.sum() ** 2 / weights.dot(weights))


def improved(mixture: Mixture, points: Array, weights: Array) -> Mixture:
    """A closer fit, with more components if the points can bear them. Call it again and again."""
    kept = weights > 1e-4 * weights.mean()
    points, weights = points[kept], weights[kept] / weights[kept].sum()
    affordable = effective_count(weights) / (POINTS_A_DIMENSION * (points.shape[1] + 1))
    mixture = _em_step(_with_outliers(mixture, points, weights), points, weights)
    room = min(int(affordable), MOST_COMPONENTS) - len(mixture.weights)
    if room > 0:
        mixture = _split(mixture, min(room, MOST_SPLITS))
    for _ in range(EM_STEPS):
        mixture = _em_step(mixture, points, weights)
    return mixture


def with_lookout(mixture: Mixture) -> Mixture:
    """With one more component, much wider than the whole, to find what the others have missed."""
    weights, means, covariances = mixture.weights, mixture.means, mixture.covariances
    offsets = means - (centre := weights @ means)
    whole = np.tensordot(weights, covariances, 1) + (weights * offsets.T) @ offsets
    rounder = whole + 0.25 * np.trace(whole) / len(whole) * np.eye(len(whole))
    lookout = Mixture.made(np.ones(1), centre[None], LOOKOUT_WIDTH**2 * rounder[None])
    return mixture.beside(lookout, LOOKOUT_SHARE)


def with_seeds(mixture: Mixture, points: Array, weight: float) -> Mixture:
    """With a component at each point, shaped like the nearest."""
    nearest = mixture.log_parts(mixture.squared_distances(points)).argmax(axis=0)
    seeds = Mixture.made(np.ones(len(points)), points, mixture.covariances[nearest])
    return mixture.beside(seeds, weight)


def _with_outliers(mixture: Mixture, points: Array, weights: Array) -> Mixture:
    """A point that outweighs all others by far shows a region that lacks a component."""
    heaviest = np.argsort(-weights)[: OUTLIERS * (len(mixture.weights) < 1.25 * MOST_COMPONENTS)]
    heavy = heaviest[weights[heaviest] > OUTLIER * np.median(np.sort(weights)[-50:])]
    return with_seeds(mixture, points[heavy], weights[heavy].sum())


def _split(mixture: Mixture, most: int) -> Mixture:
    """The heaviest components, each along its longest axis."""
    weights, means, covariances = mixture.weights.copy(), mixture.means.copy(), mixture.covariances
    heavy = np.argsort(-weights.round(6), kind="stable")[:most]
    heavy = heavy[weights[heavy] > 0.3 * weights.max()]
    variances, vectors = np.linalg.eigh(covariances[heavy])
    axes = 0.8 * np.sqrt(variances[:, -1:]) * vectors[..., -1]
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)  # LAPACK's sign is arbitrary
    covariances[heavy] -= axes[:, :, None] * axes[:, None]
    weights[heavy] /= 2
    means[heavy] -= axes
    return Mixture.made(
        np.append(weights, weights[heavy]),
        np.vstack([means, means[heavy] + 2 * axes]),
        np.vstack([covariances, covariances[heavy]]),
    )


def _em_step(mixture: Mixture, points: Array, weights: Array) -> Mixture:
    """A component moves from where it is only as far as it has points to go by."""
    size, distances = points.shape[1], mixture.squared_distances(points)
    logs = mixture.log_parts(distances)
    shares = np.exp(logs - logs.max(axis=0))
    shares *= weights / shares.sum(axis=0)
    alive = shares.sum(axis=1) > LIGHTEST
    shares, pulls = shares[alive], (shares * (DEGREES + size) / (DEGREES + distances))[alive]
    masses = shares.sum(axis=1)
    counts = masses**2 / np.sum(shares**2, axis=1)
    means = pulls @ points / pulls.sum(axis=1, keepdims=True)
    offsets = points - means[:, None]
    scatters = (pulls[..., None] * offsets).swapaxes(1, 2) @ offsets / masses[:, None, None]
    trust = (counts / (counts + 3 * (size + 1)))[:, None, None]
    return Mixture.made(masses, means, trust * scatters + (1 - trust) * mixture.covariances[alive])
