"""Joins the observations of several files, and words what the user is told about them."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.observations import Observations

_MAX_LISTED = 20


def check_files_agree(labels: Sequence[str], tables: Sequence[Observations]) -> None:
    files = list(zip(labels, tables, strict=True))
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        having = [label for label, table in files if name in table.columns]
        lacking = [label for label, table in files if name not in table.columns]
        if lacking and name not in ("sd", "group"):
            raise InputError(
                f"{having[0]} has {name}, but {lacking[0]} does not. Give that file the column, "
                f'or a constant: {{ path = "…", constants = {{ {name} = … }} }} in data.file.'
            )
        units = {unit: label for label, table in files if (unit := table.units.get(name))}
        if len(units) > 1:
            (unit, label), (other_unit, other), *_ = units.items()
            raise InputError(
                f"The {name} is in {unit!r} in {label}, and in {other_unit!r} in {other}. Units "
                "are not converted: use one. If the model predicts each in its own unit, take "
                "the units out of the headers."
            )


def join_column(name: str, labels: Sequence[str], tables: Sequence[Observations]) -> NDArray[Any]:
    """A file without groups is one group, and one without sd has NaN."""
    parts = [
        table.columns.get(name, np.full(len(table.values), label if name == "group" else np.nan))
        for label, table in zip(labels, tables, strict=True)
    ]
    has_text = any(part.dtype.kind == "U" for part in parts)
    return np.concatenate([part.astype(str) for part in parts] if has_text else parts)


def notes_on(table: Observations) -> list[str]:
    notes = []
    if table.left_out:
        source = re.sub(r" (line|row) \d+$", "", table.left_out[0])
        word = table.left_out[0].split()[-2] + ("s" if len(table.left_out) > 1 else "")
        numbers = [int(place.rpartition(" ")[2]) for place in table.left_out]
        notes.append(
            f"Left out {len(numbers)} of {len(table.kept)} rows for lack of a value: "
            f"{os.path.basename(source) if word.startswith('line') else source} {word} "
            f"{_ranges(numbers)}."
        )
    if table.unread:
        notes.append(
            f"data.columns does not name {', '.join(map(repr, table.unread))}, so that is not read."
        )
    return notes


def _ranges(numbers: list[int]) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    words = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MAX_LISTED]]
    rest = sum(map(len, runs[_MAX_LISTED:]))
    return ", ".join(words) + (f" and {rest} more" if rest else "")
