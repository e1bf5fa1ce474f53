"""Finds parameters in which the model is straight, but not in their z, as a field's uniform mean.

Where others can stand in for such a one, its prior's map bends the ridge between them. Centred
steps follow that bend exactly if they move the parameter as part of θ.
"""

import numpy as np

from parallel_repcnld.inference.hierarchy.linear_model import Indices
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.survey.landscape import Landscape

MOST_BENT = 6
NOTABLE = 0.5  # in the energy, a standard deviation from the mode


def find_bent(fit: Metric, columns: Indices, land: Landscape) -> Indices:
    """Among these columns of z. `fit` holds θ. Each suspect costs four solves."""
    prior, centre, sd = land.potential.prior, fit.mean, np.sqrt(fit.variances())
    is_mapped = np.isfinite(prior.bounds()).any(axis=0)
    slopes = prior.whiten_gradient(np.ones(prior.size), centre)
    mapped = columns[(is_mapped & (slopes > 0))[columns]]
    # Steps of ± sd in z, and the steps along the tangent that change ξ as much.
    steps = np.outer([-1, 1], sd)
    rises = np.array([prior.colour(centre + each) - prior.colour(centre) for each in steps])
    steps, straight = steps[:, mapped], rises[:, mapped] / slopes[mapped]
    curvatures = (fit.scales**-2 - 1) @ fit.directions[:, mapped] ** 2
    harms = 0.5 * curvatures * np.mean((straight - steps) ** 2, axis=0)
    bent = []
    for index in np.argsort(-harms)[: min(MOST_BENT, len(columns) - 1, np.sum(harms > NOTABLE))]:
        entry, gain = mapped[index], 0.0
        ridge = fit.root(fit.root(np.eye(1, prior.size, entry)[0]))
        ridge = ridge / ridge[entry]
        for step, way in zip(steps[:, index], straight[:, index], strict=True):
            plain, followed = centre + step * ridge, centre + way * ridge
            followed[entry] = plain[entry]
            gain += 0.5 * (land.energy(land.at(plain)) - land.energy(land.at(followed)))
        bent += [entry] * bool(gain > NOTABLE)
    return np.array(sorted(bent), np.intp)
