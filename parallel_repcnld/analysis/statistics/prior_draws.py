"""A run's prior, from its result alone."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.storage.result import Result


def prior_of(result: Result, read: Callable[[Path], Array] | None = None) -> Prior | None:
    """Of the model's parameters, without a PEST case's correlations. None if it has a Laplace
    factor, or is in a file and nothing may `read` that."""
    stated = result.config.get("prior", {})
    given = stated.get("mean", 0.0), stated.get("covariance", 1.0)
    if stated.get("laplace") or (read is None and any(isinstance(each, str) for each in given)):
        return None
    mean, covariance = (
        np.squeeze(read(Path(each))) if read and isinstance(each, str) else each for each in given
    )
    prior = Prior(mean, covariance, result.parameters)
    prior.declare([each for each in result.contents.named if each.kind != "noise"])
    return prior
