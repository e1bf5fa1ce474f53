"""Chooses the reader of a file of numbers."""

from collections.abc import Sequence
from pathlib import Path

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.binary_table import read_hdf5_table, read_numpy_table
from parallel_repcnld.inputs.tables.table import Table
from parallel_repcnld.inputs.tables.text_table import read_text_table
from parallel_repcnld.inputs.text import read_bytes

# HDF5 allows a user block before its signature, as MATLAB writes.
_HDF5_OFFSETS = (0, 512, 1024, 2048)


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
    start = read_bytes(path, 4096)
    if any(start.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in _HDF5_OFFSETS):
        return read_hdf5_table(path, dataset, bool(wanted))
    if dataset is not None:
        raise InputError(f"{path} is not an HDF5 file. Remove data.dataset.")
    if start.startswith(b"\x93NUMPY"):
        return read_numpy_table(path)
    return read_text_table(path, encoding, decimal, column_count, wanted)
