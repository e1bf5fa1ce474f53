"""Posteriors with separate modes, stiff directions or a thin ridge, and their exact answers.

The prior is N(0, I). Rotations are random, so that no axis is special.
"""

import itertools

import numpy as np
import scipy.linalg

FOLD_CENTRE, FOLD_GAIN, FOLD_DATUM = 0.2, 5.0, 10.0


def rotation(rows, size, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, rows)))[0].T


class Rotated:
    """Unit noise on readings of z = Qξ: the first `folds` are squares, and the rest linear."""

    def __init__(self, size, gains, folds=0, bend=0.0, seed=0):
        self.size, self.folds, self.bend, self.cost = size, folds, bend, 0.05 if bend else 1.0
        self.gains = np.concatenate([np.zeros(folds), gains])
        self.rows = rotation(len(self.gains), size, seed)
        truth, noise = np.random.default_rng(seed + 1).normal(size=(2, len(self.gains)))
        self.data = self.gains * truth + noise
        self.data[:folds] = FOLD_DATUM

    def predict(self, xi):
        z = self.rows @ xi
        readings = self.gains * z + self.bend * np.sin(z)
        readings[: self.folds] += FOLD_GAIN * (z[: self.folds] - FOLD_CENTRE) ** 2
        return readings

    def pullback(self, xi, weights):
        z = self.rows @ xi
        slopes = self.gains + self.bend * np.cos(z)
        slopes[: self.folds] += 2 * FOLD_GAIN * (z[: self.folds] - FOLD_CENTRE)
        return (weights * slopes) @ self.rows

    def moments(self):
        """The exact mean and variance of each z."""
        variances = 1 / (1 + self.gains**2)
        means = variances * self.gains * self.data
        grid, density = fold_density()
        means[: self.folds] = density @ grid
        variances[: self.folds] = density @ grid**2 - (density @ grid) ** 2
        return means, variances

    def mode_indicators(self, xi):
        """For each mode, whether each draw is in it, and its exact weight."""
        grid, density = fold_density()
        above, upper = (
            xi @ self.rows[: self.folds].T > FOLD_CENTRE,
            density[grid > FOLD_CENTRE].sum(),
        )
        for signs in itertools.product((False, True), repeat=self.folds):
            yield (above == signs).all(axis=-1), np.where(signs, upper, 1 - upper).prod()


def fold_density():
    grid = np.linspace(-4, 4, 16_001)
    density = np.exp(
        -0.5 * grid**2 - 0.5 * (FOLD_GAIN * (grid - FOLD_CENTRE) ** 2 - FOLD_DATUM) ** 2
    )
    return grid, density / density.sum()


def stiff(size, informed, gain, seed=0):
    return Rotated(size, np.geomspace(gain, 1, informed), seed=seed)


def folded(size, informed, folds, bend=0.0, seed=0):
    return Rotated(size, np.geomspace(20, 2, informed - folds), folds, bend, seed)


def problem(fine, coarse=None):
    """The arguments of `sample`."""
    return {
        "problem": lambda comm, fidelity: fine if fidelity == "fine" else coarse,
        "data": fine.data,
        "noise_sd": 1.0,
        "prior_mean": np.zeros(fine.size),
        "progress": False,
    }


class Square:
    """With the datum 2 ± 0.1 and the prior N(0.2, 1), a ripple misleads a learnt model error."""

    def __init__(self, ripple):
        self.ripple, self.cost = ripple, 0.05 if ripple else 1.0

    def predict(self, xi):
        return xi * xi + self.ripple * np.sin(4 * xi)

    def pullback(self, xi, weights):
        return weights * (2 * xi + 4 * self.ripple * np.cos(4 * xi))


def rippled(comm, fidelity):
    return Square(0.4 * (fidelity == "coarse"))


RIPPLED = {
    "problem": rippled,
    "data": [2.0],
    "noise_sd": 0.1,
    "prior_mean": [0.2],
    "progress": False,
}


def rippled_share_below_zero():
    grid = np.linspace(-3, 3, 60_000)
    density = np.exp(-0.5 * (grid - 0.2) ** 2 - 50 * (grid**2 - 2) ** 2)
    return density[grid < 0].sum() / density.sum()


class MirroredDarcy:
    """−∇·(κ∇u) = 8 on the unit square by five-point differences, read along x = ½.

    log κ is a cosine series. Mirroring it changes no reading, so each odd mode has mean 0.
    """

    row_cost = 0.2

    def __init__(self, cells, waves=5, sensors=12, decay=1.0):
        self.size, self.cost, inner = waves**2, cells**2, cells - 1
        along_x, along_y = np.divmod(np.arange(self.size), waves)
        self.odd = along_x % 2 == 1
        nodes, middles = np.arange(1, cells) / cells, (np.arange(cells) + 0.5) / cells

        def series(x, y):
            shapes = np.cos(np.pi * x[:, None, None] * along_x) * np.cos(
                np.pi * y[:, None] * along_y
            )
            return shapes / np.hypot(1, np.hypot(along_x, along_y)) ** decay

        self.series = series(middles, nodes), series(nodes, middles)
        places = np.arange(1, sensors + 1) / (sensors + 1)
        readers = np.zeros((sensors, inner, inner))
        readers[:, inner // 2] = np.maximum(1 - cells * abs(places[:, None] - nodes), 0)
        self.readers, self.load = readers.reshape(sensors, -1), np.full(inner**2, 8 / cells**2)

    def predict(self, xi):
        across, along = self.kappas = [np.exp(each @ xi) for each in self.series]
        inner = len(along)
        bands = np.zeros((inner + 1, inner, inner))
        bands[0] = across[1:] + across[:-1] + along[:, 1:] + along[:, :-1]
        bands[1, :, :-1], bands[inner, :-1] = -along[:, 1:-1], -across[1:-1]
        self.factor = scipy.linalg.cholesky_banded(
            bands.reshape(inner + 1, -1), lower=True, check_finite=False
        )
        self.head = self._solve(self.load[None])
        return self.readers @ self.head[0, 1:-1, 1:-1].ravel()

    def pullback(self, xi, weights):
        return self.pullback_many(xi, weights[None])[0]

    def pullback_many(self, xi, weights):
        adjoints, total = self._solve(weights @ self.readers), 0
        insides = np.s_[:, :, 1:-1], np.s_[:, 1:-1]
        for axis, inside, kappa, series in zip(
            (1, 2), insides, self.kappas, self.series, strict=True
        ):
            flow = np.diff(adjoints[inside], axis=axis) * (
                np.diff(self.head[inside], axis=axis) * kappa
            )
            total = total - flow.reshape(len(weights), -1) @ series.reshape(-1, self.size)
        return total

    def _solve(self, loads):
        inner = len(self.kappas[1])
        padded = np.zeros((len(loads), inner + 2, inner + 2))
        solved = scipy.linalg.cho_solve_banded((self.factor, True), loads.T, check_finite=False)
        padded[:, 1:-1, 1:-1] = solved.T.reshape(-1, inner, inner)
        return padded


def ridge_problem(fine, coarse, noise, seed=0):
    """`noise` is a share of the mean reading."""
    random = np.random.default_rng(seed)
    exact = fine.predict(random.normal(size=fine.size))
    noise_sd = noise * exact.mean()
    fine.data = exact + noise_sd * random.normal(size=len(exact))
    return {**problem(fine, coarse), "noise_sd": noise_sd}
