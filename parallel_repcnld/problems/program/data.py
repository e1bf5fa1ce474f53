"""Which of a program's observations are readings, with their values and noise."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.priors import is_one_prior
from parallel_repcnld.config.sections import Data
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words
from parallel_repcnld.inputs.pest.control import Control
from parallel_repcnld.inputs.pest.covariance import read_covariance
from parallel_repcnld.inputs.tables.formats import read_table
from parallel_repcnld.problems.readings import Readings

# The groups that PEST++ takes for inequalities, by how their names begin.
AT_MOST, AT_LEAST = ("l_", "less", "<@"), ("g_", "greater", ">@")


def of_control(control: Control, data: Data) -> Readings:
    """Those with a weight. Unlike a table's sd, a weight yields to the noise of [data]."""
    own = [each for each in control.observations.values() if each.sd < math.inf]
    if not own:
        raise InputError(f"No observation of {control.path} has a weight. Give some 1 / sd.")
    names, _, values, sd, groups = map(np.array, zip(*own, strict=True))
    for group in set(groups.tolist()):
        if _replaces_weights(data, group):
            sd[groups == group] = np.nan
    kept = np.ones(len(own), bool)
    return Readings(values, groups, names.tolist(), kept, noise_sd=sd, columns={"name": names})


def _replaces_weights(data: Data, group: str) -> bool:
    level = data.noise_sd
    if isinstance(level, dict) and not is_one_prior(level):
        level = level.get(group)
    is_factor = isinstance(level, Mapping) and level.get("relative")
    return data.noise_covariance is not None or (level is not None and not is_factor)


def with_obscov(control: Control, readings: Readings, data: Data) -> tuple[Readings, Data]:
    line = control.option("obscov")
    if not line or readings.noise_sd is None or np.isnan(readings.noise_sd).any():
        return readings, data
    path = words.existing(control.path.parent, line.text, "obscov", line.place)
    place = {name: index for index, name in enumerate(readings.places)}
    blocks = read_covariance(path, list(control.observations), list(place))
    covariance, covered = np.diag(readings.noise_sd**2), [place[e] for b in blocks for e in b.names]
    if blocks:
        covariance[np.ix_(covered, covered)] = block_diag(*(each.covariance for each in blocks))
    changed = data.model_copy(update={"noise_covariance": covariance.tolist()})
    return replace(readings, noise_sd=None), changed


def with_names(readings: Readings, data: Data, known: list[str], usual: list[str]) -> Readings:
    """For those of [data]: by a column of `known` names, or else the `usual` ones in order."""
    if "name" in readings.columns:
        names = np.char.lower(readings.columns["name"].astype(str))
    elif (listed := _listed_names(data, set(known))) and len(listed) == len(readings.kept):
        names = np.array(listed)[readings.kept]
    elif len(usual) in (len(readings.values), len(readings.kept)):
        names = np.array(usual)[readings.kept if len(usual) > len(readings.values) else ...]
    else:
        raise InputError(
            f"[data] has {len(readings.values):,} readings for {len(usual):,} observations. Give "
            "one for each, in their order, or a file with a column of their names. Those that it "
            "lacks become quantities."
        )
    return replace(readings, columns={**readings.columns, "name": names})


def _listed_names(data: Data, known: set[str]) -> list[str]:
    """From the column of text that has the most of them."""
    found: list[str] = []
    for file in data.files():
        options = file.model_dump(include={"dataset", "encoding", "decimal"})
        table = read_table(Path(file.path), **options)
        texts = (index for index in range(table.width) if not table.holds_numbers(index))
        columns = ([cell.lower() for cell in table.text(index)] for index in texts)
        best = max(columns, key=lambda cells: len(known.intersection(cells)), default=[])
        found += best if known.intersection(best) else []
    return found


def limits(readings: Readings, has_control: bool) -> Array:
    """A prediction that meets its inequality counts as the reading itself."""
    found = np.outer([-np.inf, np.inf], np.ones(len(readings.values)))
    for side, prefixes in zip(found, (AT_MOST, AT_LEAST), strict=True):
        is_such = [has_control and each.startswith(prefixes) for each in readings.groups.tolist()]
        side[is_such] = readings.values[is_such]
    return found
