"""The tables that name a prior, in [parameters] and in data.noise_sd."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.limits import MAX_PARAMETERS

# The keys that each family needs, and those that it may have.
FAMILIES = {
    "normal": (("mean", "sd"), ()),
    "lognormal": (("median", "log_sd"), ()),
    "uniform": (("lower", "upper"), ()),
    "loguniform": (("lower", "upper"), ()),
    "truncated-normal": (("mean", "sd"), ("lower", "upper")),
    "truncated-lognormal": (("median", "log_sd", "lower", "upper"), ()),
    "gamma": (("shape",), ("scale", "rate")),
    "beta": (("alpha", "beta"), ("lower", "upper")),
    "fixed": (("value",), ()),
}
POSITIVE_KEYS = ("sd", "median", "log_sd", "shape", "scale", "rate", "alpha", "beta")
FURTHER_KEYS = ("size", "units", "per_group", "relative", "labels")
# A result has variables and dimensions of these names.
RESERVED_NAMES = ("xi", "noise_sd", "chain", "draw", "parameter")
LONGEST_NAME = 64
EXAMPLE = '{ prior = "loguniform", lower = 1e-4, upper = 1 }'


def prior_of(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The family and its numbers alone."""
    return {key: value for key, value in entry.items() if key not in FURTHER_KEYS}


def size_of(entry: Mapping[str, Any]) -> int | None:
    """None for a single number."""
    lengths = (len(value) for value in entry.values() if isinstance(value, list))
    return entry.get("size") or next(lengths, None)


def is_fixed(entry: Mapping[str, Any]) -> bool:
    return entry.get("prior") == "fixed"


def is_field(entry: Any) -> bool:
    return isinstance(entry, Mapping) and str(entry.get("prior")).lower() in ("matern", "matérn")


def may_be_negative(entry: Mapping[str, Any]) -> bool:
    is_unbounded = entry["prior"] in ("normal", "truncated-normal") and "lower" not in entry
    return is_unbounded or entry.get("lower", 0) < 0


def as_table(entry: Any) -> Any:
    """A bare number, or a list of them, is short for a fixed parameter."""
    if isinstance(entry, int | float | list):
        return {"prior": "fixed", "value": entry}
    return {"prior": "fixed", **entry} if isinstance(entry, Mapping) and "value" in entry else entry


def in_place_of(old: Any, new: Any) -> Any:
    """A number keeps the size of the entry that it replaces, or those after it would shift."""
    if isinstance(new, Mapping) or is_field(old) or not isinstance(old := as_table(old), Mapping):
        return new
    kept = {"size": size_of(old), "units": old.get("units")}
    is_table = isinstance(new := as_table(new), Mapping)
    return {**new, **{key: each for key, each in kept.items() if each}} if is_table else new


def check_names(table: Mapping[str, Any], are_pest_s: bool) -> None:
    """A control file's own names may be anything, as only a field's becomes a variable's."""
    seen: dict[str, str] = {}
    for name in table:
        if is_field(table[name]) or not are_pest_s:
            check_name(name, "[parameters]")
        if (other := seen.setdefault(unicodedata.normalize("NFKC", name), name)) != name:
            raise ValueError(f"The parameters {other} and {name} have the same name. Rename one.")


def is_one_prior(noise_sd: Mapping[str, Any]) -> bool:
    """If not, its keys are groups."""
    return isinstance(noise_sd.get("prior"), str)


def fixes_a_level(noise_sd: Any) -> bool:
    if not isinstance(noise_sd, Mapping):
        return noise_sd is not None
    return not is_one_prior(noise_sd) and any(map(is_number, noise_sd.values()))


def checked_noise(table: Mapping[str, Any]) -> dict[str, Any]:
    if is_one_prior(table):
        return _checked_level("data.noise_sd", table, ("units", "per_group", "relative"))
    keys_of_a_prior = {"prior", "lower", "upper", "mean", *POSITIVE_KEYS, *FURTHER_KEYS}
    has_tables = any(isinstance(each, Mapping) for each in table.values())
    if table.keys() <= keys_of_a_prior and not has_tables:
        raise ValueError(f"data.noise_sd names no prior. Give a number, or such as {EXAMPLE}.")
    levels = {}
    for group, entry in table.items():
        where = f"data.noise_sd.{group}"
        if not isinstance(entry, Mapping) and not (is_number(entry) and entry > 0):
            raise ValueError(
                f"{where} = {entry!r} must be a positive number, or such as {EXAMPLE}."
            )
        is_learnt = isinstance(entry, Mapping)
        levels[str(group)] = _checked_level(where, entry, ("relative",)) if is_learnt else entry
    return levels


def check_name(name: str, where: str) -> None:
    is_plain = all(each.isalnum() or each in " -" or f"a{each}".isidentifier() for each in name)
    if not (is_plain and name[:1].isalpha() and name == name.strip() and len(name) <= LONGEST_NAME):
        raise ValueError(
            f"The name {name[: 2 * LONGEST_NAME]!r} in {where} is not allowed. Start with a "
            f"letter, and use up to {LONGEST_NAME} letters, digits, spaces, _ and -."
        )
    if name in RESERVED_NAMES or re.search(r"_dim_\d+$", name):
        raise ValueError(
            f"The name {name} in {where} clashes with one that results use. Rename it. Taken "
            f"are: {', '.join(RESERVED_NAMES)}, and those that end as _dim_0 does."
        )


def _checked_level(where: str, entry: Any, further: tuple[str, ...]) -> dict[str, Any]:
    entry = checked(where, entry, further)
    if is_fixed(entry):
        raise ValueError(f"{where} is fixed. Write its number in place of the table.")
    if size_of(entry):
        raise ValueError(f"{where} holds a list. Give single numbers, in a table for each group.")
    if may_be_negative(entry):
        raise ValueError(
            f"The prior of {where} allows a negative noise level. Use a lower bound of 0 or more, "
            f"or such as {EXAMPLE}."
        )
    return entry


def checked(where: str, entry: Any, further: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(entry, Mapping) or not isinstance(entry.get("prior"), str):
        raise ValueError(
            f"{where} names no prior. Write a number to fix it, or a table such as {EXAMPLE}, "
            f"with one of: {', '.join(FAMILIES)}."
        )
    family = _family(where, entry["prior"])
    needed, optional = FAMILIES[family]
    entry = {**entry, "prior": family}
    if family == "truncated-normal":  # where an infinite bound is no bound
        endless = [("lower", -math.inf), ("upper", math.inf)]
        entry = {key: value for key, value in entry.items() if (key, value) not in endless}
    known = [*needed, *optional, *further]
    if unknown := [key for key in entry if key not in ("prior", *known)]:
        raise ValueError(
            f"{where} has the unknown key {unknown[0]}. A {family} prior takes: {', '.join(known)}."
        )
    if missing := [key for key in needed if key not in entry]:
        raise ValueError(f"{where} is {family}, which needs {' and '.join(missing)}. Add that.")
    if family == "gamma" and ("scale" in entry) == ("rate" in entry):
        raise ValueError(f"{where} is gamma, which needs either scale or rate. Give one of them.")
    check_further_keys(where, entry)
    _check_numbers(where, entry)
    return entry


def _family(where: str, name: str) -> str:
    spellings = {each.replace("-", ""): each for each in FAMILIES}
    spellings |= {"gaussian": "normal", "truncnorm": "truncated-normal"}
    if (family := spellings.get(re.sub(r"[-_ ]", "", name.lower()))) is None:
        is_entry = where.startswith("parameters.") and where.count(".") == 1
        hint = nearest(name, [*FAMILIES, *["matern"] * is_entry])
        raise ValueError(f"{where} has the unknown prior {name!r}. {hint}")
    return family


def check_further_keys(where: str, entry: Mapping[str, Any]) -> None:
    size, units = entry.get("size", 1), entry.get("units", "")
    if type(size) is not int or not 1 <= size <= MAX_PARAMETERS:
        raise ValueError(f"{where} has size = {size!r}. Give a count, 1 to {MAX_PARAMETERS:,}.")
    if not isinstance(units, str) or any(unicodedata.category(each) == "Cc" for each in units):
        raise ValueError(f'{where} has units = {units!r}. Give one line of text, such as "m2/d".')
    for key in ("per_group", "relative"):
        if not isinstance(entry.get(key, False), bool):
            raise ValueError(f"{where} has {key} = {entry[key]!r}. Write true or false.")


def _check_numbers(where: str, entry: Mapping[str, Any]) -> None:
    family, size = entry["prior"], size_of(entry)
    for key in (key for key in prior_of(entry) if key != "prior"):
        numbers = entry[key] if isinstance(entry[key], list) else [entry[key]]
        if not numbers or not all(map(is_number, numbers)):
            raise ValueError(f"{where} has {key} = {entry[key]!r:.60}. Give a finite number.")
        if isinstance(entry[key], list) and len(numbers) != size:
            raise ValueError(
                f"{where} has {len(numbers)} entries in {key} for a size of {size}. Give one "
                "number, or one for each."
            )
        if (key in POSITIVE_KEYS or family in ("loguniform", "truncated-lognormal")) and min(
            numbers
        ) <= 0:
            raise ValueError(f"{where} has {key} = {min(numbers)}. Make it positive.")
    ends = (0, 1) if family == "beta" else (-math.inf, math.inf)
    for lower, upper in np.broadcast(entry.get("lower", ends[0]), entry.get("upper", ends[1])):
        if not lower < upper:
            raise ValueError(
                f"{where} has lower = {lower} and upper = {upper}. Put lower below upper."
            )


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e305
