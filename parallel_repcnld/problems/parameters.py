"""The prior that [prior] or [parameters] describes, matched to the model's unknowns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.config import sections
from parallel_repcnld.config.priors import EXAMPLE, RESERVED_NAMES, is_fixed, prior_of, size_of
from parallel_repcnld.config.schema import Config
from parallel_repcnld.config.spelling import nearest, under_known_names
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.fields.law import FieldLaw, PlacedField
from parallel_repcnld.inference.noise.levels import NoiseLevels
from parallel_repcnld.inference.priors.correlated import CorrelatedPrior
from parallel_repcnld.inference.priors.fixed import Fixed
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import STANDARD_NORMAL, Variable, entry_at
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.limits import MAX_PARAMETERS
from parallel_repcnld.problems.fields import PointField

Entries = Mapping[str, Mapping[str, Any]]
Correlations = Sequence[tuple[list[str], Array]]  # the labels of a block, and their matrix's root


class Block(NamedTuple):
    """One of a model's unknowns."""

    name: str | None
    size: int
    kind: str  # "field" or "scalars"
    units: str | None = None
    law: FieldLaw | None = None  # of a field that states its own priors


def make_prior(
    config: Config,
    model_size: int | None,
    blocks: Sequence[Block] | None = None,
    levels: NoiseLevels | None = None,
    at_points: Mapping[str, PointField] | None = None,
    correlations: Correlations = (),
) -> Prior:
    blocks = blocks or []
    if taken := [name for name, *_ in blocks if name in RESERVED_NAMES]:
        raise InputError(f"The model's unknown {taken[0]} has a name that results use. Rename it.")
    model_size = sum(block.size for block in blocks) or model_size
    entries, fixed, laws = dict(config.parameters.entries), None, {}
    remedy = "Give each an entry, or a size."
    for name, (law, points, _) in (at_points or {}).items():
        entries[name] = {"law": law, "weights": f"{name}_modes", "size": len(points)}
        remedy = f"{name} has {len(points):,} points: give one for each value that the model takes."
    if entries or (blocks and config.prior == sections.Prior()):
        variables = _matched(entries, blocks) if blocks else _in_order(entries, 0)
        size = model_size if blocks else sum(each.size for each in variables)
        _check_size(size, model_size, "[parameters]", remedy)
        laws = {
            each.prior["weights"]: each.prior["law"] for each in variables if "law" in each.prior
        }
        variables, size = _with_fields_spelt_out(variables, size or 0)
        variables, fixed = _without_fixed(variables, size)
        prior = (CorrelatedPrior if correlations else Prior)(
            0.0, 1.0, len(fixed.free) if fixed else size
        )
    elif own := [block.name for block in blocks if block.law]:
        raise InputError(
            f"The model's field {own[0]} states its own priors, so [prior] cannot apply. Give any "
            "other unknowns theirs in [parameters]."
        )
    else:
        prior = _gaussian_prior(config, model_size)
        variables = _under_gaussian(blocks, prior)
    prior.declare([*variables, levels.variable(prior.size)] if levels else variables)
    prior.fixed = fixed
    if isinstance(prior, CorrelatedPrior):
        at = {name: e.start + n for e in variables for n, name in enumerate(e.labels or ())}
        prior.roots = [(np.array([at[e] for e in names]), root) for names, root in correlations]
    prior.fields = [
        PlacedField(laws[each.name], each.start - len(laws[each.name].learnt))
        for each in variables
        if each.name in laws
    ]
    return prior


def _with_fields_spelt_out(variables: list[Variable], size: int) -> tuple[list[Variable], int]:
    """A field with a law becomes its learnt numbers and its weights, and what follows moves."""
    found, growth = [], 0
    for each in variables:
        if law := each.prior.get("law"):
            found += law.variables(each.start + growth, each.prior["weights"])
            growth += law.size - each.size
        else:
            found.append(each._replace(start=each.start + growth))
    names = [each.name for each in found]
    if taken := [each for each in names if each in RESERVED_NAMES or names.count(each) > 1]:
        raise InputError(f"A field needs the name {taken[0]}, which is taken. Rename one of them.")
    return found, size + growth


def _without_fixed(variables: list[Variable], size: int) -> tuple[list[Variable], Fixed | None]:
    if not (held := [each for each in variables if is_fixed(each.prior)]):
        return variables, None
    fixed = Fixed(held, size)
    if not len(fixed.free):
        raise InputError(
            "Every parameter is fixed. Give one at least a prior. To see the predictions at one "
            "point, leave the priors in and use the evaluate command."
        )
    free = [each for each in variables if not is_fixed(each.prior)]
    return [each._replace(start=fixed.place_in_xi(each.start)) for each in free], fixed


def free_entries(prior: Prior, values: Array) -> Array:
    """A point may also list the fixed parameters, as the model gets them."""
    fixed, levels = prior.fixed, prior.size - prior.model_size
    if fixed is None or len(values) not in (fixed.size, fixed.size + levels):
        return values
    return np.concatenate([values[fixed.free], values[fixed.size :]])


def full_point(prior: Prior, values: Array, name: str, may_touch: bool = False) -> Array:
    """ξ, from one value for all or one for each. Noise levels not given are their medians."""
    xi = prior.colour(prior.start(np.zeros(prior.size)))
    xi[: prior.size if len(values) == prior.size else prior.model_size] = values
    lower, upper = prior.bounds()
    inside = (lower < xi) & (xi < upper)
    if may_touch:
        inside |= ((xi == lower) | (xi == upper)) & (np.arange(prior.size) < prior.model_size)
    if not inside.all():
        index = int(inside.argmin())
        raise InputError(
            f"{name} puts {entry_at(prior.variables, index)[0]} at {xi[index]:g}, which is not "
            f"inside its prior. Choose a value above {lower[index]:g} and below {upper[index]:g}."
        )
    return xi


def _gaussian_prior(config: Config, model_size: int | None) -> Prior:
    mean, covariance = (_values(config, name) for name in ("mean", "covariance"))
    lengths = [len(values) for values in (mean, covariance) if values.ndim]
    size = config.prior.size or next(iter(lengths), None) or model_size
    if not size:
        raise InputError(
            "Nothing tells the number of parameters. List them in [parameters], set prior.size, "
            "or give prior.mean as a list."
        )
    remedy = "Make them agree; a single number for prior.mean or prior.covariance fits any size."
    _check_size(size, model_size, "[prior]", remedy)
    return Prior(mean, covariance, size, config.prior.laplace)


def _check_size(size: int | None, model_size: int | None, section: str, remedy: str) -> None:
    if size and size > MAX_PARAMETERS:
        raise InputError(
            f"{size:,} parameters are past the limit of {MAX_PARAMETERS:,}. Use fewer."
        )
    if model_size not in (None, size):
        raise InputError(
            f"The model has {model_size} parameters and {section} has {size}. {remedy}"
        )


def _values(config: Config, name: str) -> Array:
    setting = getattr(config.prior, name)
    if isinstance(setting, str):
        values = read_array(Path(setting))
        return values.reshape(()) if values.size == 1 else values
    try:
        return np.array(setting, float)
    except ValueError:
        raise InputError(f"The rows of prior.{name} differ in length. Make it square.") from None


def _variable(block: Block, start: int, entry: Mapping[str, Any]) -> Variable:
    name, size, kind, *_ = block
    is_scalar = size == 1 and kind != "field" and size_of(entry) is None
    role: Any = "field" if kind == "field" else "parameter"
    units = entry.get("units") or block.units
    labels = entry.get("labels")
    return Variable(
        str(name), role, units, start, size, is_scalar, labels, prior_of(entry), bool(labels)
    )


def _in_order(entries: Entries, start: int) -> list[Variable]:
    variables = []
    for name, entry in entries.items():
        variables.append(_variable(Block(name, size_of(entry) or 1, "scalars"), start, entry))
        start += variables[-1].size
    return variables


def _matched(entries: Entries, blocks: Sequence[Block]) -> list[Variable]:
    """By name. The other entries fill the blocks that have no name, in order."""
    names = [name for name, *_ in blocks if name is not None]
    entries = under_known_names(entries, names)
    for law in (block.law for block in blocks if block.law):
        parts = ("", *(f"_{part}" for part in ("mean", "sd", "length", *law.regions)))
        if stated := [law.name + part for part in parts if law.name + part in entries]:
            raise InputError(
                f"[parameters] has {stated[0]}, but the model's field {law.name} states its own "
                "priors. Remove the entry, and change the field's arguments."
            )
    spare = {name: entry for name, entry in entries.items() if name not in names}
    unnamed_kinds = {kind for name, _, kind, *_ in blocks if name is None}
    open_kind = "scalars" if "scalars" in unnamed_kinds or names else "field"
    if spare and open_kind not in unnamed_kinds:
        stray = next(iter(spare))
        raise InputError(
            f"[parameters] has {stray}, but the model has no unknown of that name. "
            f"{nearest(stray, names)}"
        )
    variables, start = [], 0
    for block in blocks:
        name, size, kind, *_ = block
        if name is not None:
            variables.append(_variable(block, start, _entry_for(block, entries)))
        elif entries and kind == open_kind:
            variables += _fill(spare, start, size)
        start += size
    if spare:
        raise InputError(
            f"[parameters] has more entries than the model has unknowns. Remove {', '.join(spare)}."
        )
    return variables


def _entry_for(block: Block, entries: Entries) -> Mapping[str, Any]:
    name, size, kind, _, law = block
    if law:
        return {"law": law, "weights": name}
    if name is None or name not in entries:
        if kind == "field":
            return STANDARD_NORMAL
        raise InputError(
            f"The model's unknown {name} has no prior. Under [parameters], add a line such as "
            f"{name} = {EXAMPLE}."
        )
    if "law" in entries[name] and entries[name]["size"] != size:
        raise InputError(
            f"parameters.{name} has {entries[name]['size']:,} points, but the model's {name} has "
            f"{size:,} values. Give one point for each. A MaternField needs no entry here."
        )
    if size_of(entries[name]) not in (None, size):
        raise InputError(
            f"parameters.{name} has size {size_of(entries[name])}, but the model's {name} has "
            f"{size}. Make them agree, or leave the size out."
        )
    return entries[name]


def _fill(spare: dict[str, Mapping[str, Any]], start: int, size: int) -> list[Variable]:
    """Takes the entries that it uses out of `spare`."""
    variables = [each for each in _in_order(spare, start) if each.start < start + size]
    if (found := sum(each.size for each in variables)) != size:
        raise InputError(
            f"The model has {size} parameters without names, and [parameters] has {found} for "
            "them. Give each an entry, or a size, and a field one point for each value."
        )
    for each in variables:
        del spare[each.name]
    return variables


def _under_gaussian(blocks: Sequence[Block], prior: Prior) -> list[Variable]:
    sd = np.linalg.norm(prior.factor, axis=1) if prior.factor.ndim == 2 else prior.factor
    variables, start = [], 0
    for block in blocks:
        entry: dict[str, Any] = {"prior": "normal"}
        for key, values in (("mean", prior.mean), ("sd", sd)):
            own = values[start : start + block.size]
            entry[key] = own.tolist() if np.ptp(own) else float(own[0])
        variables += [_variable(block, start, entry)] if block.name is not None else []
        start += block.size
    return variables
