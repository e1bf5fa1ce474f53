"""Chooses the reader of a file of numbers."""

from collections.abc import Sequence
from pathlib import Path

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.binary_table import binary_table
from parallel_repcnld.inputs.tables.table import Table
from parallel_repcnld.inputs.tables.text_table import read_text_table
from parallel_repcnld.inputs.variables.files import open_variables


def read_table(
    path: Path,
    *,
    dataset: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    column_count: int | None = None,
    wanted: Sequence[str] = (),
) -> Table:
    """The content decides the format, whatever the file is called. `wanted` are known headers."""
    with open_variables(path) as contents:
        if contents is not None:
            return binary_table(path, contents, dataset, wanted)
    if dataset is not None:
        raise InputError(
            f"{path} is not a MATLAB, .npz or HDF5 file, so it has no {dataset!r}. Remove that "
            "name, or set data.columns to choose by the headers."
        )
    return read_text_table(path, encoding, decimal, column_count, wanted)
