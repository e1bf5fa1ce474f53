"""Reads a result file, also while its run is going."""

import json
import os
import tomllib
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
from numpy.typing import NDArray

from parallel_repcnld.errors import InputError
from parallel_repcnld.storage import schema, snapshot

T = TypeVar("T")
READ_ATTEMPTS = 5


class Result:
    """A result as it stood when opened. Draws are read on demand, and cut to the shortest chain."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not os.path.isfile(path):
            raise InputError(f"There is no result file {path}. Check the path.")
        self._read(self._read_header)

    def _read_header(self, file: h5py.File) -> Self:
        version = file.attrs.get("format_version")
        if version is None:
            raise InputError(f"{self.path} is not a result of parallel-repcnld. Check the path.")
        if version > schema.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, from a newer parallel-repcnld. Upgrade it."
            )
        self.attributes: dict[str, Any] = dict(file.attrs)
        self.config: dict[str, dict[str, Any]] = tomllib.loads(self.attributes["config"])
        self.plan: dict[str, Any] = json.loads(self.attributes["plan"])
        self.status = str(self.attributes["status"])
        self.totals: dict[str, NDArray[Any]] = {
            name: file["totals"][name][()] for name in schema.PER_CHAIN
        }
        self.observed = _variables(file.get("observed_data", {}))
        self.constants = _variables(file.get("constant_data", {}))
        self.chains, self.levels = map(int, self.totals["temperature"].shape)
        self.parameters = int(file["posterior/xi"].shape[2])
        self.draws = int(self.totals["draws"].min())
        return self

    def read(self, name: str, *trailing: int | slice, draws: slice = slice(None)) -> NDArray[Any]:
        """A variable of `schema.PER_DRAW`, as (chain, draw, …); `trailing` indexes the rest."""
        window = slice(*draws.indices(self.draws))
        values: NDArray[Any] = self._read(lambda file: file[name][(slice(None), window, *trailing)])
        return values

    def checkpoint(self) -> dict[str, Any]:
        return dict(self._read(lambda file: snapshot.decode(file["checkpoint/state"][:].tobytes())))

    def to_inference_data(self) -> Any:
        def groups(file: h5py.File) -> dict[str, Any]:
            def group(name: str) -> Any:
                with xarray.open_dataset(file, group=name, engine="h5netcdf") as dataset:
                    return dataset.isel(draw=slice(self.draws), missing_dims="ignore").load()

            return {name: group(name) for name in file if name != "checkpoint"}

        with warnings.catch_warnings(action="ignore"):  # ArviZ announces its next major version
            import arviz
            import xarray

            return arviz.InferenceData(attrs=self.attributes, **self._read(groups))

    def _read(self, reader: Callable[[h5py.File], T]) -> T:
        """A run writes to a file only after replacing it, so a replaced one is read again."""
        for attempts_left in reversed(range(READ_ATTEMPTS)):
            before = self._generation()
            try:
                # Through a Python file, HDF5 takes no lock and shares no handle with other readers.
                with open(self.path, "rb") as raw, h5py.File(raw, "r") as file:
                    value = reader(file)
                if self._generation() == before or not attempts_left:
                    break
            except PermissionError:
                raise InputError(f"Cannot read {self.path}: permission denied.") from None
            except (OSError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile) as error:
                if self._generation() == before or not attempts_left:
                    raise InputError(
                        f"{self.path} is truncated, damaged or not a result file ({error}). "
                        "Restore it from a copy, or start again with --overwrite."
                    ) from None
        return value

    def _generation(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_ino, status.st_mtime_ns


def _variables(group: Any) -> dict[str, NDArray[Any]]:
    def is_bare_dimension(dataset: h5py.Dataset) -> bool:
        return bytes(dataset.attrs.get("NAME", b"")).startswith(b"This is a netCDF dimension")

    return {name: data[()] for name, data in group.items() if not is_bare_dimension(data)}
