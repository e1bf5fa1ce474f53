"""Reads observations: bare values, or a table that says where and when each was taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.columns import SKIP, role_of, unit_of
from parallel_repcnld.inputs.formats import read_table
from parallel_repcnld.inputs.table import Table

_NAMES = "x, y, z, time, value, sd or skip"


@dataclass(frozen=True)
class Observations:
    """`points` is (n, dimension) and the other arrays (n,). `places[i]` is row i's origin."""

    values: Array
    points: Array | None = None
    times: Array | None = None
    noise_sd: Array | None = None
    places: Sequence[str] | None = None


def read_observations(
    path: Path,
    *,
    columns: list[str] | None = None,
    dataset: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Observations:
    """The keyword arguments are the keys of the same names in the config's [data] section."""
    if decimal not in (None, ".", ","):
        raise InputError(f'{path}: data.decimal is {decimal!r}. Set it to "." or ",".')
    count = len(columns) if columns else None
    table = read_table(
        path, dataset=dataset, encoding=encoding, decimal=decimal, column_count=count
    )
    given = _given_roles(path, columns) if columns else None
    if table.names is None and table.height == 1 and given in (None, ["value"]):
        values = table.numbers().ravel()
        places = [f"{table.place(0)}, value {index + 1}" for index in range(table.width)]
        return Observations(values, places=places)
    roles = _match_roles(table, given) if given else _header_roles(table)
    _check_roles(table, roles)
    used = [index for index, role in enumerate(roles) if role != SKIP]
    numbers = np.ascontiguousarray(table.numbers(used).T)
    data = {roles[index]: column for index, column in zip(used, numbers, strict=True)}
    if "sd" in data and data["sd"].min() <= 0:
        row = int(np.argmax(data["sd"] <= 0))
        raise InputError(
            f"{table.place(row)}: the standard deviation is {data['sd'][row]:g}. Make it positive."
        )
    coordinates = [data[axis] for axis in "xyz" if axis in data]
    return Observations(
        values=data["value"],
        points=np.column_stack(coordinates) if coordinates else None,
        times=data.get("time"),
        noise_sd=data.get("sd"),
        places=[table.place(row) for row in range(table.height)],
    )


def _given_roles(path: Path, columns: list[str]) -> list[str]:
    roles = []
    for name in columns:
        if (role := role_of(name)) is None:
            raise InputError(f"{path}: data.columns has {name!r}. Call each column {_NAMES}.")
        roles.append(role)
    return roles


def _match_roles(table: Table, given: list[str]) -> list[str]:
    if len(given) != table.width:
        raise InputError(
            f"{table.header_place}: {table.width} columns, but data.columns names {len(given)}. "
            f"Call each column, in order, {_NAMES}."
        )
    named = [role_of(name) or "" for name in table.names or []]
    if named != given and sorted(named) == sorted(given):
        raise InputError(
            f"{table.header_place}: the columns are {', '.join(named)}, but data.columns has "
            "another order. Remove data.columns or correct the names in the file."
        )
    return given


def _header_roles(table: Table) -> list[str]:
    if table.width == 1 and role_of((table.names or [""])[0]) not in ("x", "time", "sd"):
        return ["value"]
    if table.names is None:
        raise InputError(
            f"{table.header_place}: {table.height} rows of {table.width} columns have no names. "
            'Add a header, or set data.columns, such as ["x", "y", "value"].'
        )
    roles = []
    for index, name in enumerate(table.names):
        role = role_of(name)
        # pandas writes its index first, under no name.
        if role is None and (name or index) and table.holds_numbers(index):
            raise InputError(
                f"{table.header_place}: unknown column {name[:40]!r}. Call it {_NAMES}, "
                "in the file or in data.columns."
            )
        roles.append(role or SKIP)
    units = {role: unit_of(name) for role, name in zip(roles, table.names, strict=True)}
    sd_unit, value_unit = units.get("sd"), units.get("value")
    if sd_unit and sd_unit != value_unit and (value_unit or sd_unit == "%"):
        raise InputError(
            f"{table.header_place}: the standard deviation is in {sd_unit!r} and the value "
            "is not. Give both in the same unit."
        )
    return roles


def _check_roles(table: Table, roles: list[str]) -> None:
    repeated = [role for role in dict.fromkeys(roles) if role != SKIP and roles.count(role) > 1]
    axes = "".join(axis for axis in "xyz" if axis in roles)
    if repeated:
        cause = f"more than one column means {repeated[0]}"
    elif "value" not in roles:
        cause = "no column holds the value"
    elif not "xyz".startswith(axes):
        cause = f"the coordinates are {', '.join(axes)}, but must be x; x, y; or x, y, z"
    else:
        return
    raise InputError(
        f"{table.header_place}: {cause}. Call each column {_NAMES}, in the file or in data.columns."
    )
