"""Each map, slope and inverse across the scales of SI units, against arithmetic of 100 digits."""

import itertools

import mpmath
import numpy as np
import pytest

from parallel_repcnld.inference.priors.variables import FAMILIES

mp = mpmath.mp.clone()
mp.dps = 100
Z = np.array([-300, -36, -24, -4.6, -1.5, 4.6, 24, 36, 300])
SCALES = (1e-30, 1.0, 1e30)


# Each law gives the mass below x, the mass above it, and the density.
def lognormal(x, median, log_sd):
    y = mp.log(x / median) / log_sd
    return mp.ncdf(y), mp.ncdf(-y), mp.npdf(y) / (x * log_sd)


def uniform(x, lower, upper):
    return [each / (upper - lower) for each in (x - lower, upper - x, 1)]


def loguniform(x, lower, upper):
    return [each / mp.log(upper / lower) for each in (mp.log(x / lower), mp.log(upper / x), 1 / x)]


def truncated_normal(x, mean, sd, lower, upper):
    def mass(start, end):
        a, b = (start - mean) / sd, (end - mean) / sd
        if b - a < 1e-50:
            return (end - start) * mp.npdf(start, mean, sd)
        with mp.workdps(25 + int(abs(mp.log10(min(b - a, 1))) + 2 * mp.log10(1 + abs(a)))):
            return mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)

    whole = mass(lower, upper)
    return mass(lower, x) / whole, mass(x, upper) / whole, mp.npdf(x, mean, sd) / whole


def beta(x, a, b, lower, upper):
    """By the continued fraction of DLMF 8.17.22, from the end at which it converges."""
    y = (x - lower) / (upper - lower)
    if y > (a + 1) / (a + b + 2):
        above, below, density = beta(-x, b, a, -upper, -lower)
        return below, above, density
    logs = a * mp.log(y) + b * mp.log1p(-y) + mp.loggamma(a + b) - mp.loggamma(a) - mp.loggamma(b)
    fraction, c, d = 1, 1, 0
    for m in itertools.count():
        before = fraction
        for term in -(a + m) * (a + b + m) / (a + 2 * m), (m + 1) * (b - m - 1) / (a + 2 * m + 2):
            term *= y / (a + 2 * m + 1)
            c, d = 1 + term / c, 1 / (1 + term * d)
            fraction *= c * d
        if abs(fraction / before - 1) < 1e-20:
            below = mp.exp(logs) / (a * fraction)
            return below, 1 - below, mp.exp(logs) / (y * (1 - y) * (upper - lower))


def gamma(x, shape, scale):
    return beta(x, shape, mp.mpf(10) ** 50, 0, scale * mp.mpf(10) ** 50)


TRUNCATIONS = [
    *[(0, 1, 1e-18, 1e-16), (0, 1, -1e-30, 3e-30), (0, 1, -2e-6, 7e-6), (0, 1, 1e-9, 3e-5)],
    *[(-5, 1, 0, 1e-12), (-5, 1, 0, 1e-4), (5, 1, 0, 1e-9), (0, 1, 30, 30 + 1e-9), (0, 1, -1, 2)],
    *[(mean, 1, 0, np.inf) for mean in (-1e30, -1e8, -3e3, -300, -40, -1, 0, 2, 35, 299.99)],
    *[(1e8, 1, -1e-8, 0), (1e8, 1, -1, 0), (1e3, 1, -0.02, 0), (1, 1e-9, 0, 1e30)],
]
SHAPES = [
    *[(1e-3, 1e-3), (1e-6, 1), (1e-3, 1e9), (0.5, 0.5), (0.5, 1e30), (2, 5), (3, 1e4), (30, 1e15)],
    *[(400, 400), (499, 1e9), (501, 600), (1000, 1e9), (1e6, 1e30), (1e9, 3e9), (1e14, 1e14)],
]
CASES = [
    *[("lognormal", (s, log_sd)) for s in SCALES[::2] for log_sd in (1e-13, 1e-4, 2, 100)],
    *[
        ("uniform", (s * a, s * b))
        for s in SCALES[::2]
        for a, b in ((0, 1), (-1, 0), (1, 1 + 1e-12))
    ],
    *[("loguniform", (s, s * ratio)) for s in SCALES[::2] for ratio in (1 + 1e-12, 1.5, 1e60)],
    ("loguniform", (1e-300, 1e300)),
    *[
        ("truncated-normal", tuple(s * number for number in each))
        for each, s in zip(TRUNCATIONS, itertools.cycle(SCALES[1:] + SCALES[:1]), strict=False)
    ],
    *[
        ("gamma", each)
        for each in zip(
            (1e-6, 1e-3, 0.1, 1, 7, 900, 9e4, 2e5, 1e7, 1e14), itertools.cycle(SCALES), strict=False
        )
    ],
    *[("beta", (a, b, 0, 1)) for a, b in SHAPES],
    *[("beta", (b, a, -s, 0)) for (a, b), s in zip(SHAPES[::2], itertools.cycle(SCALES))],
]


@pytest.mark.parametrize("family, numbers", CASES, ids=str)
def test_map_slope_and_inverse(family, numbers):
    def of_size(size):
        return FAMILIES[family](*(np.full(size, each, float) for each in numbers))

    draws = np.sort([*Z, *of_size(2).start(np.array([-0.9, 1.5]))])
    marginal = of_size(len(draws))
    law = globals()[family.replace("-", "_")]
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        values, slopes = marginal.colour(draws), marginal.slope(draws)
        inverses = marginal.whiten(values)
    lower, upper = marginal.lower[0], marginal.upper[0]
    assert np.all((lower < values) & (values < upper)) and np.all(np.diff(values) >= 0)
    checked = 0
    for z, x, slope, back in zip(draws, values, slopes, inverses, strict=True):
        gap, grain = min(x - lower, upper - x), 50 * np.spacing(abs(x))
        *masses, density = law(mp.mpf(x), *map(mp.mpf, numbers))
        mass, wanted = masses[int(z > 0)], mp.ncdf(-abs(z))
        if gap < max(grain, 1e-270) or x > 1e270:  # where floats end, the quantile must lie beyond
            is_low = x - lower < min(upper - x, 1e270)
            inner = law(
                mp.mpf(x) + (1 if is_low else -1) * max(grain, 1e-270), *map(mp.mpf, numbers)
            )
            assert (inner[int(z > 0)] > wanted) == (is_low == (z < 0))
            continue
        exact_slope = float(mp.npdf(z) / density)
        allowed = 1e-8 * min(gap, exact_slope) + grain
        assert abs(mp.log(mass / wanted) * mass / density) < allowed, z
        assert abs(back - z) < allowed / exact_slope, z
        blur = grain * (1 / gap + abs(z) / exact_slope)  # of the density, by the rounding of x
        assert slope == pytest.approx(exact_slope, rel=1e-7 + blur, abs=0), z
        checked += 1
    assert checked


def test_wide_bounds_leave_small_values_their_digits():
    marginal = FAMILIES["uniform"](np.full(2, -1e30), np.full(2, 1e30))
    z = np.array([-3, 0.1]) * np.sqrt(2 * np.pi) / 2e30
    assert marginal.colour(z) == pytest.approx([-3, 0.1])
    assert marginal.whiten(np.array([-3, 0.1])) == pytest.approx(z, abs=0, rel=1e-9)
