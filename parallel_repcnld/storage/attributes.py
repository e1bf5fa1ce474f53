"""A result's root attributes, kept up to date through any number of checkpoints.

HDF5 lets a group create only 65,535 attributes, deleted or not, so they are changed in place. It
counts afresh once none is left, which is how a file that has used them up can still gain one.
"""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

# These get a fixed width, with room to grow. Other text may leave its old copy in the file.
EVER_CHANGING = ("rank_totals",)


def read(file: h5py.File) -> dict[str, Any]:
    return {
        name: value.decode() if name in EVER_CHANGING and isinstance(value, bytes) else value
        for name, value in file.attrs.items()
    }


def store(file: h5py.File, wanted: Mapping[str, Any]) -> None:
    stored = read(file)
    changed = {name: value for name, value in wanted.items() if stored.get(name) != value}
    if all(_fits(file, name, value) for name, value in changed.items()):
        for name, value in changed.items():
            file.attrs.modify(name, _as_stored(name, value))
    else:
        file.attrs.clear()
        for name, value in (stored | changed).items():
            file.attrs[name] = _as_stored(name, value)


def _fits(file: h5py.File, name: str, value: Any) -> bool:
    if name not in file.attrs:
        return False
    kind = file.attrs.get_id(name).dtype
    return name not in EVER_CHANGING or (kind.kind == "S" and len(value.encode()) <= kind.itemsize)


def _as_stored(name: str, value: Any) -> Any:
    return np.array(value.encode(), f"S{2 * len(value)}") if name in EVER_CHANGING else value
