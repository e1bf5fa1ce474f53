"""The table of a Matérn field, in [parameters] or from a PDE model's arguments."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from parallel_repcnld.config import priors
from parallel_repcnld.config.priors import is_number
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.limits import MAX_PARAMETERS

DEFAULTS = {"smoothness": 1.5, "mean": 0.0, "sd": 1.0}
KEYS = ("length", *DEFAULTS, "modes", "thresholds", "regions", "edge", "units")
MOST_SMOOTHNESS = 1000
# A region of such a name would take the name of another of the field's variables.
PARTS = ("mean", "sd", "length", "modes", "probability", "region", "cell")
LENGTH_EXAMPLE = '{ prior = "lognormal", median = 0.2, log_sd = 0.7 }'
REGIONS_EXAMPLE = "thresholds = [0] and regions = { clay = 0.1, sand = 10 }"


def checked_parameters(table: Mapping[str, Any], are_pest_s: bool) -> dict[str, dict[str, Any]]:
    priors.check_names(table, are_pest_s)
    return {
        name: _at_points(f"parameters.{name}", entry)
        if priors.is_field(entry)
        else priors.checked(f"parameters.{name}", priors.as_table(entry), ("size", "units"))
        for name, entry in table.items()
    }


def checked_field(where: str, entry: Mapping[str, Any], keys: tuple[str, ...] = KEYS) -> Any:
    if unknown := [key for key in entry if key not in ("prior", *keys)]:
        hint = "Give its root as sd." if unknown[0] == "variance" else nearest(unknown[0], keys)
        raise ValueError(f"{where} has the unknown key {unknown[0]}. {hint}")
    if "length" not in entry:
        raise ValueError(f"{where} needs a length. Give a number, or such as {LENGTH_EXAMPLE}.")
    field = {**DEFAULTS, **entry}
    if not (is_number(field["smoothness"]) and 0 < field["smoothness"] <= MOST_SMOOTHNESS):
        raise ValueError(
            f"{where} has smoothness = {field['smoothness']!r:.60}. Give a number above 0 and up "
            f"to {MOST_SMOOTHNESS:,}, such as 1.5."
        )
    if type(modes := field.get("modes", 1)) is not int or not 1 <= modes <= MAX_PARAMETERS:
        raise ValueError(
            f"{where} has modes = {modes!r}. Give a count to {MAX_PARAMETERS:,}, or leave it out."
        )
    priors.check_further_keys(where, field)
    field["mean"] = _number(f"{where}.mean", field["mean"])
    field["sd"] = _number(f"{where}.sd", field["sd"], is_positive=True)
    field["length"] = _lengths(f"{where}.length", field["length"])
    if field.keys() & {"thresholds", "regions", "edge"}:
        field |= _regions(where, field)
    return field


def _at_points(where: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    field: dict[str, Any] = checked_field(where, entry, ("points", *KEYS, "volumes"))
    if not isinstance(field.get("points"), str | list):
        raise ValueError(
            f'{where} needs points: a file, as "cells.csv", or a list of coordinates, with one '
            "point for each value that the model takes. A PDE model's MaternField takes its priors "
            "as arguments."
        )
    del field["prior"]
    return {"prior": "matern", **field}


def _number(where: str, value: Any, is_positive: bool = False) -> Any:
    if isinstance(value, Mapping):
        value = priors.checked(where, priors.as_table(value), ())
        if priors.size_of(value):
            raise ValueError(f"{where} holds a list. Give single numbers.")
        if not priors.is_fixed(value):
            if is_positive and priors.may_be_negative(value):
                raise ValueError(
                    f"The prior of {where} allows negative values. Use a lower bound of 0 or more, "
                    f"or such as {LENGTH_EXAMPLE}."
                )
            return value
        value = value["value"]
    if not is_number(value) or (is_positive and value <= 0):
        wanted = "a positive number" if is_positive else "a number"
        raise ValueError(f"{where} is {value!r:.60}. Give {wanted}, or such as {LENGTH_EXAMPLE}.")
    return value


def _lengths(where: str, given: Any) -> Any:
    """A prior with a size, or with lists of numbers, is short for one on each axis."""
    if isinstance(given, Mapping):
        given = priors.checked(where, priors.as_table(given), ("size",))
        if size := priors.size_of(given):
            shared = priors.prior_of(given).items()
            given = [
                {key: each[axis] if isinstance(each, list) else each for key, each in shared}
                for axis in range(min(size, 4))
            ]
    if isinstance(given, list):
        return [_number(where, each, is_positive=True) for each in given]
    return _number(where, given, is_positive=True)


def _regions(where: str, field: Mapping[str, Any]) -> dict[str, Any]:
    thresholds, regions = field.get("thresholds", []), field.get("regions")
    thresholds = [thresholds] if is_number(thresholds) else thresholds
    if isinstance(regions, list):
        regions = {f"region_{number}": each for number, each in enumerate(regions)}
    is_listed = isinstance(thresholds, list) and thresholds and all(map(is_number, thresholds))
    if not (is_listed and isinstance(regions, Mapping)):
        raise ValueError(
            f"{where} needs both a list of numbers and a table of regions, as {REGIONS_EXAMPLE}."
        )
    if any(low >= high for low, high in pairwise(thresholds)):
        raise ValueError(
            f"{where} has the thresholds {thresholds}, which are out of order. List them rising, "
            "each once, and the regions from the lowest field to the highest."
        )
    if len(regions) != len(thresholds) + 1:
        raise ValueError(
            f"{where} has {len(regions)} region(s) for {len(thresholds)} threshold(s). Give one "
            f"region more than thresholds, as {REGIONS_EXAMPLE}."
        )
    for name in regions:
        priors.check_name(str(name), f"{where}.regions")
        if name in PARTS:
            raise ValueError(f"{where} has a region {name}, a name that results use. Rename it.")
    if not (is_number(edge := field.get("edge", 0.0)) and edge >= 0):
        raise ValueError(
            f"{where} has edge = {edge!r:.60}. Give a width in the field's units, or 0 for sharp."
        )
    values = {name: _number(f"{where}.regions.{name}", each) for name, each in regions.items()}
    return {"thresholds": thresholds, "regions": values}
