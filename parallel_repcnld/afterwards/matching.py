"""Whether the other model's parameters are the run's, and where each is in a stored draw."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.statistics.field_values import Source, sources
from parallel_repcnld.analysis.wording import first_of
from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.priors import is_fixed
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import Variable
from parallel_repcnld.storage.fields import StoredField
from parallel_repcnld.storage.result import Result

POINTS_COMPARED = 200
# Of a field's own variation. A finer mesh of a curved domain has a slightly larger box.
SAME_FIELD = 0.05


def entries_for(prior: Prior, config: Config, result: Result) -> NDArray[np.intp]:
    """By name if both name them all, or else by place. The other model may fix some."""
    old = [each for each in result.contents.named if each.kind != "noise"]
    are_named = (
        sum(each.size for each in old) == result.parameters
        and sum(each.size for each in prior.variables) == prior.size
    )
    if _layout(old) == _layout(prior.variables) or not are_named:
        places = {each.name: each.start for each in old}
        is_moved = any(places.get(each.name, each.start) != each.start for each in prior.variables)
        if prior.size != result.parameters or is_moved:
            raise _refusal(result, f"it has {prior.size:,}, for the run's {result.parameters:,}")
        return np.arange(prior.size)
    before, now = ({name: at for name, at, _ in _entries(each)} for each in (old, prior.variables))
    if new := [name for name in now if name not in before]:
        raise _refusal(result, f"the run has no draws of {first_of(new)}")
    fixed = {name.lower() for name, each in config.parameters.entries.items() if is_fixed(each)}
    lost = [n for n, _, of in _entries(old) if n not in now and not {n, of.lower()} & fixed]
    if lost:
        raise _refusal(result, f"it lacks {first_of(lost)}")
    return np.array([before[name] for name in sorted(now, key=now.__getitem__)])


def check_fields(
    prior: Prior, constants: Mapping[str, Labelled], result: Result, old_xi: Array, xi: Array
) -> None:
    """Like weights make another field with another length, mean or box. These are a few draws."""
    arrays = {name: values for name, (_, values) in constants.items()}
    new = sources(arrays, [StoredField.of(each, arrays) for each in prior.fields])
    old = sources(result.constants, result.contents.fields)
    for before in old:
        alike = (e for e in new if e.name == before.name or len(old) == len(new) == 1)
        if (now := next(alike, None)) is None:
            continue
        points = _some_points(before, result)
        first, second = _values(before, points, old_xi), _values(now, points, xi)
        if np.sqrt(np.mean((first - second) ** 2)) > SAME_FIELD * first.std():
            raise _refusal(
                result,
                f"the same weights give another {before.name or 'field'}. Keep its mean, sd, "
                "lengths, smoothness and basis, and give it the run's `box` if the domain differs",
            )


def _some_points(source: Source, result: Result) -> Array:
    points = source.constants.get("points", result.constants.get("mesh_points"))
    if points is None:
        assert source.box is not None
        low, high = source.box.T
        return np.random.default_rng(0).uniform(low, high, (POINTS_COMPARED, len(low)))
    return points[:: 1 + len(points) // POINTS_COMPARED]


def _values(source: Source, points: Array, xi: Array) -> Array:
    """Before any cut, as the regions' values are a scenario's to change."""
    if not source.stored:
        return source.values_at(points)(xi[:, source.span])
    found = dict(source.stored.uncut_at(points, xi[:, source.span]))
    return np.array([found[row] for row in range(len(xi))])


def _layout(variables: Sequence[Variable]) -> list[object]:
    return [(each.name, each.start, each.size, each.labels) for each in variables]


def _entries(variables: Sequence[Variable]) -> Iterator[tuple[str, int, str]]:
    for each in variables:
        for index in range(each.size):
            yield each.entry_name(index), each.start + index, each.name


def _refusal(result: Result, cause: str) -> InputError:
    return InputError(
        f"The model's parameters are not those of {result.path}: {cause}. Give it the run's "
        "unknowns, and fix any further one at a number."
    )
