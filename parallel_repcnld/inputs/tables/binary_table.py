"""Reads NumPy and HDF5 files as tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.column_names import role_of
from parallel_repcnld.inputs.tables.table import Table, as_text, check_size


def read_numpy_table(path: Path) -> Table:
    try:
        # Mapped, so that the shape is checked before anything is loaded.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, SyntaxError, TypeError, OverflowError, TokenError):
        raise InputError(
            f"{path} is damaged or holds Python objects, which are never loaded. "
            "Save an array of floats with numpy.save."
        ) from None
    return _array_table(str(path), array)


def read_hdf5_table(path: Path, dataset: str | None, has_own_names: bool) -> Table:
    import h5py  # slow to import, and most runs read text

    try:
        with h5py.File(path, "r") as file:
            found: dict[str, Any] = {}
            file.visititems(
                lambda name, item: found.update({name: item} if hasattr(item, "dtype") else {})
            )
            listing = ", ".join(list(found)[:10]) or "no datasets"
            if dataset is not None:
                if dataset not in file:
                    raise InputError(
                        f"{path} has no {dataset!r}. It holds {listing}. Correct data.dataset."
                    )
                chosen = file[dataset]
                if isinstance(chosen, h5py.Dataset):
                    return _array_table(f"{path} dataset {dataset}", chosen)
                prefix = f"{chosen.name}/".lstrip("/")
                found = {name: item for name, item in found.items() if name.startswith(prefix)}
            if len(found) == 1:
                [(name, item)] = found.items()
                if item.dtype.names or not has_own_names:
                    return _array_table(f"{path} dataset {name}", item)
            columns = {name.rpartition("/")[2]: item for name, item in found.items()}
            groups = {name.rpartition("/")[0] for name in found}
            if len(groups) != 1 or not (has_own_names or "value" in map(role_of, columns)):
                raise InputError(
                    f"{path} holds {listing}. Set data.dataset to the dataset or group to read, "
                    "or name the datasets x, y, z, time, value and sd."
                )
            return _named_table(str(path), columns)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as HDF5 ({error}). Close programs that write to it, "
            "or save it again."
        ) from None


def _array_table(source: str, array: Any) -> Table:
    shape = array.shape
    if shape is None or 0 in shape:
        raise InputError(f"{source} is empty. Save the numbers again.")
    if len(shape) > 2:
        raise InputError(f"{source} has shape {shape}. Save a vector or a matrix.")
    height, width = (*shape, 1, 1)[:2]
    check_size(source, height, width)
    if array.dtype.names:
        records = np.atleast_1d(array[()])
        return _named_table(source, {name: records[name] for name in array.dtype.names})
    return Table.of_matrix(_numbers(source, array).reshape(height, width), source, _place(source))


def _named_table(source: str, columns: dict[str, Any]) -> Table:
    shapes: set[tuple[int, ...]] = {column.shape or () for column in columns.values()}
    shape = max(shapes)
    if len(shapes) > 1 or shape[1:] not in ((), (1,)) or not any(shape[:1]):
        listing = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise InputError(
            f"{source} holds {listing[:200]}. Save the columns as vectors of one length, "
            "or set data.dataset."
        )
    check_size(source, shape[0], len(columns))
    names = list(columns)
    # Loaded now, because an HDF5 file is closed by the time they are asked for.
    loaded = [np.array(column[()]) for column in columns.values()]

    def convert(used: list[int], rows: Sequence[int]) -> Array:
        return np.column_stack([_numbers(f"{source} {names[i]!r}", loaded[i])[rows] for i in used])

    def text(column: int) -> list[str]:
        return as_text(loaded[column])

    def holds_numbers(column: int) -> bool:
        return loaded[column].dtype.kind not in "OSU"

    return Table(shape[0], len(names), names, source, _place(source), holds_numbers, convert, text)


def _numbers(source: str, array: Any) -> Any:
    if array.dtype.kind not in "fiuc":
        raise InputError(f"{source} holds {array.dtype}, not real numbers. Save it as floats.")
    return np.array(array[()], dtype=complex if array.dtype.kind == "c" else float)


def _place(source: str) -> Callable[[int], str]:
    return lambda row: f"{source} row {row + 1}"
