"""A field's posterior moments at given points, and its mean in each mode."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import scipy

from parallel_repcnld.analysis.statistics import draws, modes
from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.storage.result import Result

MOST_DRAW_VALUES = 10_000_000
MOST_FIELD_VALUES = 200_000_000
THINNED_DRAWS = 1000
PRIOR_DRAWS, MOST_PRIOR_VALUES = (200, 1000), 20_000_000
BATCH_VALUES = 8_000_000
BLOCK_VALUES = 1_000_000
MOST_PARAMETERS_FOR_TENSORS = 32
# The moments by name, the number of draws in them, and the mean in each mode.
Moments = tuple[dict[str, Array], int, dict[int, Array]]


def of_draws(
    result: Result,
    own: slice,
    values_of: Callable[[Array], Array],
    size: int,
    above: float | None = None,
) -> Moments:
    """From a few draws at a time. `values_of` maps rows of the field's `own` ξ to `size` values."""
    name = draws.whole_name(result)
    step = draws.stride(result, name, THINNED_DRAWS)
    labels = modes.labels(result, slice(0, result.draws, step * result.contents.spacing(name)))
    length = max(1, BATCH_VALUES // (result.chains * max(own.stop - own.start, size)))
    totals = {number: np.zeros(size) for number in modes.most_visited(result, labels)}
    powers, origin, exceeding = np.zeros((3, size)), None, np.zeros(size)
    for first in range(0, labels.shape[1], length):
        xi = result.read(name, own, draws=slice(first * step, (first + length) * step, step))
        fields = values_of(xi.reshape(-1, xi.shape[2]))
        if above is not None:
            exceeding += np.sum(fields > above, axis=0)
        for number, total in totals.items():
            total += fields[labels[:, first : first + length].ravel() == number - 1].sum(axis=0)
        # About the first draw, so that a large mean costs no digits.
        origin = fields[0].copy() if origin is None else origin
        fields -= origin
        squares = fields * fields
        powers += [fields.sum(axis=0), squares.sum(axis=0), np.einsum("dc,dc->c", squares, fields)]
    values = {}
    if origin is not None and labels.size > 1:
        mean, square, cube = powers / labels.size
        values = _described(origin + mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3)
        values |= {} if above is None else {"above_probability": exceeding / labels.size}
    if "true_xi" in result.constants:
        (values["true"],) = values_of(result.constants["true_xi"][None, own])
    by_mode = {number: total / np.sum(labels == number - 1) for number, total in totals.items()}
    return values, labels.size, by_mode


def prior_sd(prior: Prior, own: slice, values_of: Callable[[Array], Array], size: int) -> Array:
    """By draws. Those of few weights have the exact covariance, which is all that a sum needs."""
    width = max(prior.size, size)
    count = int(np.clip(MOST_PRIOR_VALUES // width, *PRIOR_DRAWS))
    stream, length = np.random.default_rng(0), max(1, BATCH_VALUES // width)
    sums, origin = np.zeros((2, size)), None
    for first in range(0, count, length):
        positions = stream.standard_normal((min(length, count - first), prior.size))
        if len(positions) > own.stop - own.start:
            even = np.linalg.qr(positions[:, own] - positions[:, own].mean(axis=0))[0]
            positions[:, own] = even * len(positions) ** 0.5
        fields = values_of(np.array([prior.colour(each)[own] for each in positions]))
        origin = fields.mean(axis=0) if origin is None else origin
        sums += (fields - origin).sum(axis=0), np.sum((fields - origin) ** 2, axis=0)
    return np.asarray(np.sqrt(np.maximum(sums[1] / count - (sums[0] / count) ** 2, 0.0)))


def of_expansion(
    result: Result, constants: Mapping[str, Array], points: Array, start: int
) -> Moments:
    """Of a sum of modes that are stored on a grid, from a few points at a time."""
    grid = [constants[f"field_grid_{axis}"] for axis in "xyz"[: points.shape[1]]]
    basis, (offset,) = constants["field_modes"], constants.get("field_mean", [0.0])
    own, most = slice(start, start + basis.shape[-1]), MOST_DRAW_VALUES // result.parameters

    def between_nodes(values: Array) -> Callable[[Array], Array]:
        return scipy.interpolate.RegularGridInterpolator(
            grid, values, bounds_error=False, fill_value=None
        )

    def field(xi: Array) -> Array:
        return np.asarray(offset + between_nodes(basis @ xi)(points))

    if basis.shape[-1] > MOST_PARAMETERS_FOR_TENSORS:
        most = min(most, max(THINNED_DRAWS, MOST_FIELD_VALUES // len(points)))
    xi, window = draws.whole_xi(result, most)
    is_finite = np.isfinite(xi).all(axis=2)
    sample, labels = xi[..., own][is_finite], modes.labels(result, window)[is_finite]
    values = {}
    if len(sample) > 1:
        second, third = np.hstack(list(_central_moments(sample, between_nodes(basis), points)))
        values = _described(field(sample.mean(axis=0)), second, third)
    if "true_xi" in result.constants:
        values["true"] = field(result.constants["true_xi"][own])
    drawn = modes.most_visited(result, labels)
    by_mode = {number: field(sample[labels == number - 1].mean(axis=0)) for number in drawn}
    return values, len(sample), by_mode


def _central_moments(
    sample: Array, basis_at: Callable[[Array], Array], points: Array
) -> Iterator[tuple[Array, Array]]:
    """The second and the third, for each block of points.

    With few modes they come from the coefficients' moment tensors. That spares forming the field of
    every draw, which takes 2 s for each 30,000 draws of the permeability preset.
    """
    count, size = sample.shape
    # Through the first draw, so that a constant chain has deviations of exactly zero.
    deviations = sample - sample[0]
    deviations -= deviations.mean(axis=0)
    if size <= MOST_PARAMETERS_FOR_TENSORS:
        second = deviations.T @ deviations / count
        third = np.array([each * deviations.T @ deviations for each in deviations.T]) / count
        for basis in map(basis_at, _blocks(points, size**2)):
            cubes = np.einsum("pij,pi,pj->p", np.tensordot(basis, third, 1), basis, basis)
            yield (basis @ second * basis).sum(axis=1), cubes
    else:
        for basis in map(basis_at, _blocks(points, max(size, count))):
            fields = basis @ deviations.T
            squares = fields * fields
            yield squares.mean(axis=1), (squares * fields).mean(axis=1)


def _blocks(points: Array, values_each: int) -> list[Array]:
    return np.array_split(points, math.ceil(len(points) / max(1, BLOCK_VALUES // values_each)))


def _described(mean: Array, second: Array, third: Array) -> dict[str, Array]:
    """From the central moments."""
    sd = np.sqrt(np.maximum(second, 0.0))
    skewness = np.divide(third, sd**3, out=np.zeros_like(sd), where=sd**3 > 0)
    return {"mean": mean, "sd": sd, "skewness": skewness}
