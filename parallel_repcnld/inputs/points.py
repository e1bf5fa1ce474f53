"""Reads the coordinates of a field's points."""

import re
from pathlib import Path

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.column_names import SKIP, role_of
from parallel_repcnld.inputs.tables.formats import read_table
from parallel_repcnld.inputs.tables.table import Table
from parallel_repcnld.inputs.variables.files import split_name

AXES = ("x", "y", "z", "time")


def read_points(path: Path) -> Array:
    """A row for each point. A lone row is points on a line. `path` may end in :NAME."""
    file, name = split_name(path)
    try:
        table = read_table(file, dataset=name)
        points = table.numbers(_coordinates(table) if table.names else None)
    except InputError as error:
        # The keys of [data] do not apply to this file, so they are no remedy.
        raise InputError(re.sub(r",? or set data\..*", ".", str(error))) from None
    return points.T if len(points) == 1 and not table.names else points


def _coordinates(table: Table) -> list[int]:
    """The columns that are headed as axes, or else all that hold numbers and are no labels."""
    names = table.names or []
    # pandas writes its index first, under no name.
    roles = [role_of(name) if name or index else SKIP for index, name in enumerate(names)]
    numeric = [i for i, role in enumerate(roles) if role != SKIP and table.holds_numbers(i)]
    axes = [index for axis in AXES for index, role in enumerate(roles) if role == axis]
    if axes and (unknown := [names[index] for index in numeric if roles[index] is None]):
        raise InputError(
            f"{table.header_place}: the column {unknown[0][:40]!r} may or may not be a coordinate. "
            "Call it x, y or z if it is one, and skip if it is not."
        )
    return axes or numeric
