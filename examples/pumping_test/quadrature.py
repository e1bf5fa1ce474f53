"""Both log evidences from the well functions, with no PDE: python quadrature.py table.csv"""

import itertools
import sys

import numpy as np
from scipy.optimize import least_squares
from scipy.special import gammaln, logsumexp

PUMPING_RATE = 788.0
BOUNDS = np.log([(10, 1e4), (1e-6, 1e-2), (10, 1e5)])  # of T, S and c, as in leaky.toml
NOISE_BOUNDS = np.log([1e-4, 1])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def drawdown(radii, minutes, transmissivity, storativity, resistance=np.inf):
    """Q/(4πT) ∫ exp(−y − r²/(4Tcy)) d log y, from y = r²S/(4Tt) on. With c = ∞ it is Theis's."""
    first = np.log(radii**2 * storativity * 1440 / (4 * transmissivity * minutes))
    half = (np.maximum(first, 3) + 1 - first) / 2
    y = np.exp(first + half * (1 + NODES[:, None]))
    well = half * (WEIGHTS @ np.exp(-y - radii**2 / (4 * transmissivity * resistance * y)))
    return PUMPING_RATE / (4 * np.pi * transmissivity) * well


def log_evidence(path, leaky):
    """By a grid round the best fit. The noise's sd is integrated in closed form."""
    radii, minutes, measured = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3)).T
    bounds, count = BOUNDS[: 2 + leaky], len(measured)

    def residuals(logs):
        return drawdown(radii, minutes, *np.exp(logs)) - measured

    fit = least_squares(residuals, bounds.mean(axis=1))
    cell = 0.8 * np.linalg.cholesky(2 * fit.cost / count * np.linalg.inv(fit.jac.T @ fit.jac))
    grid = fit.x + np.array(list(itertools.product(range(-9, 10), repeat=len(bounds)))) @ cell.T
    squares = np.array([np.sum(residuals(logs) ** 2) for logs in grid])
    logs = gammaln(count / 2) - count / 2 * np.log(np.pi * squares) - np.log(2)
    widths = np.diff([*bounds, NOISE_BOUNDS])
    return logsumexp(logs) + np.log(cell.diagonal()).sum() - np.log(widths).sum()


if __name__ == "__main__":
    for name, leaky in ("confined", False), ("leaky", True):
        print(f"{name}: {log_evidence(sys.argv[1], leaky):.3f}")
