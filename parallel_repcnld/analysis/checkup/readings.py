"""What looks wrong in the readings that the prior gives. Each check yields its sentences."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from parallel_repcnld.analysis.checkup.trials import FEWEST_DRAWS, Trials
from parallel_repcnld.analysis.wording import one_line
from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood

NOISE_REACH = 5.0  # in noise sd
# Past n draws by this over √n of their range, a Gaussian reading lies 5 to 7 prior sd out.
BEYOND = 5.6
WIDESPREAD = 0.1  # of the readings
STRAY = 10.0  # times as far, for a reading that is alone in it
DECADES = 100.0
WILD = 1e4
LEAST_INFORMATION = 0.03  # the readings' prior variances in units of the noise's, summed


def noise_sd(trials: Trials, likelihood: ReadingsLikelihood, quantile: float = 0.5) -> Array:
    """For a learnt level, at that quantile of its prior."""
    every = [likelihood.standard_deviations(each.state.xi) for each in trials.draws]
    return np.asarray(np.quantile(every, quantile, axis=0))


def far_data(
    trials: Trials, likelihood: ReadingsLikelihood, places: Sequence[str]
) -> Iterator[str]:
    outputs, data, degrees = trials.reachable, likelihood.values, likelihood.degrees
    if len(outputs) < FEWEST_DRAWS // 2:
        return
    reach = max(NOISE_REACH, special.stdtrit(degrees, 0.995)) if degrees else NOISE_REACH
    distances = _distances(outputs, data, reach * noise_sd(trials, likelihood, 0.9))
    is_widespread = np.mean(distances > 1) >= WIDESPREAD
    far = np.sum(distances > (1 if is_widespread else STRAY))
    if not far or (degrees and not is_widespread):
        return
    worst = int(distances.argmax())
    place = one_line(places[worst]) if places else f"reading {worst + 1}"
    remedy = "Check those rows, and the sensors' places."
    if is_widespread:
        remedy = "Check the units and signs of the data, and the prior's mean and spread."
    yield (
        f"The data lie far outside the prior's readings, in {far:,} of {len(data):,}. The worst is "
        f"{place}, which is {data[worst]:.4g} where the prior gives {outputs[:, worst].min():.4g} "
        f"to {outputs[:, worst].max():.4g}. {remedy}"
    )


def _distances(outputs: Array, data: Array, slack: Array) -> Array:
    """How far each reading lies beyond the draws and the noise. Chance explains up to 1."""
    low, middle, high = np.quantile(outputs, [0, 0.5, 1], axis=0)
    nearest = np.clip(middle, data - slack, data + slack)
    # Draws of one sign that span decades are judged by their logarithms.
    is_wide = (low * high > 0) & (np.maximum(low / high, high / low) > DECADES)
    sign, scale = np.sign(middle), np.minimum(abs(low), abs(high))
    low, middle, high, nearest = (
        np.where(is_wide, sign * np.log(np.maximum(sign * each / scale, 1e-300)), each)
        for each in (low, middle, high, nearest)
    )
    gap = np.maximum(low - nearest, nearest - high)
    width = 2 * np.where(nearest < low, middle - low, high - middle)
    width = np.maximum(width, (high - low) / 2)
    return np.where(gap > 0, gap / width * math.sqrt(len(outputs)) / BEYOND, 0.0)


def wild_prior(trials: Trials, likelihood: ReadingsLikelihood) -> Iterator[str]:
    """A prior that is merely vague gives readings that are large but all of one size."""
    usual = np.max(abs(likelihood.values) + noise_sd(trials, likelihood))
    small, large = np.quantile(abs(trials.outputs).max(axis=1), [0.1, 0.9])
    if large > WILD * max(usual, small):
        yield (
            f"The prior's readings span many orders of magnitude: one draw in ten reaches "
            f"{large:.2g}, and the data only {abs(likelihood.values).max():.2g}. Narrow the prior, "
            "such as the sd of a field that is a logarithm."
        )


def drowned(trials: Trials, likelihood: ReadingsLikelihood) -> Iterator[str]:
    spreads = trials.outputs.std(axis=0) / noise_sd(trials, likelihood, 0.1)
    is_varied = len(trials.solved) >= FEWEST_DRAWS and np.ptp(trials.outputs, axis=0).any()
    if is_varied and np.sum(spreads**2) < LEAST_INFORMATION:
        yield (
            f"The readings hardly depend on the parameters: the prior moves them by at most "
            f"{spreads.max():.2g} noise sd, so the posterior will be the prior. Check the size of "
            "the noise, and the prior's spread."
        )
