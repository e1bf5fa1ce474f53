"""MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5 with every array turned."""

import io
import struct
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.inputs.variables.tree import Tree, Variable, unreadable

_OBJECT = unreadable(
    "is a MATLAB object, such as a table, a string or a date. Save plain arrays: "
    'table2struct(T, "ToScalar", true) and cellstr make them.'
)
_PLAIN_CLASSES = ("double", "single", "int", "uint", "logical", "char", "cell", "canonical empty")


def is_before_hdf5(start: bytes) -> bool:
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return True
    # Version 4 has no signature, but starts with its first matrix's type, shape and name.
    headers = (struct.unpack(f"{order}5i", start[:20].ljust(20)) for order in "<>")
    return any(
        0 <= kind <= 1052 and min(rows, columns) >= 0 and is_complex in (0, 1) and 1 < letters <= 64
        for kind, rows, columns, is_complex, letters in headers
    )


def read_before_hdf5(content: bytes) -> Tree:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(content), chars_as_strings=False)
    return {
        _own_name(name, value): _loaded(value)
        for name, value in found.items()
        if not name.startswith("__")
    }


def _own_name(name: str, value: Any) -> str:
    """SciPy calls every object "None"."""
    is_object = name == "None" and "s0" in (value.dtype.names or ())
    return value["s0"][0].decode(errors="replace") if is_object else name


def _loaded(value: Any) -> Variable | Tree:
    if hasattr(value, "toarray"):
        return Variable(value.shape, lambda: dense(value))
    if type(value) is not np.ndarray:
        return _OBJECT
    if value.dtype.names and value.size == 1:
        return {name: _loaded(value[name].item()) for name in value.dtype.names}
    if value.dtype.names:
        return {name: _loaded(value[name]) for name in value.dtype.names}
    if value.dtype.kind == "O":
        return Variable(value.shape, lambda: _cells(map(_loaded, value.flat), value.shape))
    if value.dtype.kind == "U":
        return Variable(value.shape[:1], lambda: np.array(["".join(row.flat) for row in value]))
    return Variable(value.shape, lambda: _whole_if_possible(value))


def read_hdf5(item: Any) -> Variable | Tree:
    """`item` is an h5py file, group or dataset."""
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        return Variable(shape, lambda: _sparse(item, shape))
    if item.attrs.get("MATLAB_empty"):  # the dataset then holds the shape
        return Variable((0, 0), lambda: np.zeros((0, 0)))
    if kind in ("struct", "") and not hasattr(item, "dtype"):
        return {name: read_hdf5(each) for name, each in item.items() if not name.startswith("#")}
    if kind and not kind.startswith(_PLAIN_CLASSES):
        return _OBJECT
    shape = item.shape[::-1]
    if kind == "char":
        return Variable(shape[:1], lambda: np.array(list(map(_text, np.atleast_2d(item[()].T)))))
    if item.dtype.kind == "O":  # a cell array, or one field of an array of structs
        cells = (read_hdf5(item.file[each]) for each in item[()].T.flat)
        return Variable(shape, lambda: _cells(cells, shape))
    return Variable(shape, lambda: _whole_if_possible(_numbers(item).T))


def _text(codes: NDArray[Any]) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace")


def _numbers(dataset: Any) -> NDArray[Any]:
    values = np.array(dataset[()])
    if not values.dtype.names:
        return values
    return np.stack([values["real"], values["imag"]], -1).astype(float).view(complex)[..., 0]


def _sparse(group: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    rows, starts = (group[name][()].astype(np.int64) for name in ("ir", "jc"))
    return dense(csc_array((_numbers(group["data"]), rows, starts), shape))


def dense(matrix: Any) -> NDArray[Any]:
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # or a damaged index writes outside the array
    return _whole_if_possible(matrix.toarray())


def _cells(cells: Iterable[Variable | Tree], shape: tuple[int, ...]) -> NDArray[Any]:
    """Cells that each hold one number or one text are an array. An empty one is a gap."""
    values = []
    for cell in cells:
        if not isinstance(cell, Variable) or not (0 in cell.shape or cell.length == 1):
            return np.full(shape, None)
        values.append(np.nan if 0 in cell.shape else cell.load().item())
    return _whole_if_possible(np.array(values).reshape(shape))


def _whole_if_possible(values: NDArray[Any]) -> NDArray[Any]:
    """MATLAB keeps counts and labels as doubles, and well 3 must not become well "3.0"."""
    if values.dtype.kind == "f" and (abs(values) < 1e15).all() and (values == values.round()).all():
        return values.astype(np.int64)
    return values.astype(np.int64) if values.dtype.kind == "b" else values
