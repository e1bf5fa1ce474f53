"""Reads observations: bare values, or a table that says where and when each was taken."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.roles import Columns, check_roles, find_columns, header_units
from parallel_repcnld.inputs.tables.cells import is_gap, is_number
from parallel_repcnld.inputs.tables.column_names import ROLES, role_of
from parallel_repcnld.inputs.tables.formats import read_table
from parallel_repcnld.inputs.tables.table import Table
from parallel_repcnld.inputs.text import UNDECODED

_WHOLE = re.compile(r"[+-]?\d{1,15}")
# A leading zero, or more digits than a float holds.
_SERIAL_NUMBER = re.compile(r"0\d+|\d{16,}")


@dataclass(frozen=True)
class Observations:
    """One file's readings. `places[i]` is the origin of reading i."""

    columns: dict[str, NDArray[Any]]  # by role, and the further ones by the config's names
    places: Sequence[str]
    kept: NDArray[np.bool_]  # for each row of the file, whether it holds a reading
    left_out: Sequence[str] = ()  # the places of the other rows
    value_column: int = 0
    value_header: str | None = None
    units: Mapping[str, str | None] = field(default_factory=dict)
    unread: Sequence[str] = ()  # headers such as "sd" that the config passes over

    @property
    def values(self) -> Array:
        return self.columns["value"]

    @property
    def points(self) -> Array | None:
        return coordinates(self.columns)

    @property
    def times(self) -> Array | None:
        return self.columns.get("time")

    @property
    def noise_sd(self) -> Array | None:
        return self.columns.get("sd")


def coordinates(columns: Mapping[str, NDArray[Any]]) -> Array | None:
    axes = [columns[axis] for axis in "xyz" if axis in columns]
    return np.column_stack(axes) if axes else None


def read_observations(
    path: Path,
    *,
    columns: Columns | None = None,
    constants: Mapping[str, float | str] | None = None,
    dataset: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Observations:
    """The keyword arguments are the keys of the same names in the config's [data] section."""
    if decimal not in (None, ".", ","):
        raise InputError(f'{path}: data.decimal is {decimal!r}. Set it to "." or ",".')
    headers = columns.values() if isinstance(columns, Mapping) else []
    listed = None if isinstance(columns, Mapping) else columns
    table = read_table(
        path,
        dataset=dataset,
        encoding=encoding,
        decimal=decimal,
        column_count=len(listed) if listed else None,
        wanted=[header for header in headers if isinstance(header, str)],
    )
    is_bare = not headers and list(map(role_of, listed or ["value"])) == ["value"]
    if table.names is None and table.height == 1 and is_bare:
        table = table.as_column()
    found, constants = find_columns(path, table, columns), constants or {}
    if twice := found.keys() & constants.keys():
        raise InputError(
            f"{table.header_place}: {min(twice)} is both a column and a constant. Remove one."
        )
    units = header_units(table, found)
    check_roles(table, [*found, *constants], {} if listed else units)

    kept = _rows_with_readings(table, found)
    rows = np.flatnonzero(kept).tolist()
    data = _read_columns(table, found, rows, is_asked_for=bool(columns))
    for name, constant in constants.items():
        kind = str if name == "group" else float if name in ROLES else type(constant)
        data.setdefault(name, np.full(len(rows), kind(constant)))
    return Observations(
        data,
        places=[table.place(row) for row in rows],
        kept=kept,
        left_out=[table.place(row) for row in np.flatnonzero(~kept).tolist()],
        value_column=found["value"],
        value_header=table.names[found["value"]] if table.names else None,
        units=units,
        unread=[
            name
            for index, name in enumerate(table.names or [] if headers else [])
            if index not in found.values() and role_of(name) in set(ROLES) - data.keys()
        ],
    )


def _rows_with_readings(table: Table, found: Mapping[str, int]) -> NDArray[np.bool_]:
    # A bare value is known only by its position, which a row left out would shift.
    if found.keys() <= {"value", "imaginary", "sd", "group"}:
        return np.ones(table.height, bool)
    kept = np.array([not is_gap(cell) for cell in table.text(found["value"])])
    if not kept.any():
        raise InputError(
            f"{table.header_place}: no row has a value. Check that this is the right column."
        )
    return kept


def _read_columns(
    table: Table, found: Mapping[str, int], rows: list[int], is_asked_for: bool
) -> dict[str, NDArray[Any]]:
    labels = {}
    for name, index in found.items():
        if name == "group" or name not in ROLES:
            column = table.text(index)
            labels[name] = [column[row] for row in rows]
    texts = [name for name in labels if name == "group" or not _are_numbers(labels[name])]
    numeric = [name for name in found if name not in texts]
    matrix = table.numbers([found[name] for name in numeric], rows, may_be_complex=True)
    data = dict(zip(numeric, np.ascontiguousarray(matrix.real.T), strict=True))
    for name, column in zip(numeric, matrix.T, strict=True):
        if name == "value" and np.iscomplexobj(column) and "imaginary" not in found:
            data["imaginary"] = column.imag.copy()
        elif column.imag.any():
            raise InputError(
                f"{table.header_place}: the {name} is complex. Save that column as floats."
            )
    if "sd" in data and data["sd"].min() <= 0:
        row = int(np.argmax(data["sd"] <= 0))
        raise InputError(
            f"{table.place(rows[row])}: the standard deviation is {data['sd'][row]:g}. "
            "Make it positive."
        )
    for name, cells in labels.items():
        if name not in texts:
            if all(map(_WHOLE.fullmatch, cells)):
                data[name] = data[name].astype(np.int64)
        elif (bad := _first_bad_label(cells)) is None:
            data[name] = np.array(cells)
        elif is_asked_for:
            cause = "is not UTF-8. Save the file as UTF-8 or set data.encoding."
            cause = cause if cells[bad] else "is empty. Fill it in on every row."
            raise InputError(f"{table.place(rows[bad])}: the {name} {cause}")
    return data


def _are_numbers(cells: list[str]) -> bool:
    """Also with gaps among them, which are then refused and do not turn the column into text."""
    filled = [cell for cell in cells if not is_gap(cell)]
    is_serial = any(map(_SERIAL_NUMBER.fullmatch, filled))
    return bool(filled) and all(map(is_number, filled)) and not is_serial


def _first_bad_label(cells: list[str]) -> int | None:
    return next((row for row, cell in enumerate(cells) if not cell or UNDECODED in cell), None)
