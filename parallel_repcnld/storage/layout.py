"""Creates the groups of a result file in netCDF-4's conventions, and adds draws to them."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from parallel_repcnld.storage import schema

CHUNK_VALUES = 8192


def create(path: Path, header: schema.Header) -> None:
    observations = len(header.observed["values"][1]) if "values" in header.observed else 0
    coordinates = schema.coordinates(header.chains, header.levels, header.parameters, observations)
    with h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update({**header.attributes, "format_version": schema.FORMAT_VERSION})
        for name in schema.variables(coordinates):
            _add_variable(file, name, coordinates)
        for name, arrays in (
            ("observed_data", header.observed),
            ("constant_data", header.constants),
        ):
            for variable, (dimensions, values) in arrays.items():
                group = _group(file, name)
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in group.dimensions:
                        group.dimensions[dimension] = size
                _add_constant(group, variable, dimensions, values)
        checkpoint = file.create_group("checkpoint")
        checkpoint.dimensions["byte"] = None
        checkpoint.create_variable("state", ("byte",), "u1", chunks=(8 * CHUNK_VALUES,))


def migrate(path: Path) -> None:
    """Gives an older file the variables that it lacks. They are blank for the draws it has."""
    with h5py.File(path, "r", locking=False) as file:
        coordinates = coordinates_of(file)
        missing = [name for name in schema.variables(coordinates) if name not in file]
        if not missing and file.attrs["format_version"] == schema.FORMAT_VERSION:
            return
        draws = file["posterior/xi"].shape[1]
    with h5netcdf.File(path, "r+", locking=False) as file:
        for name in missing:
            _add_variable(file, name, coordinates)
    with h5py.File(path, "r+", locking=False) as file:
        _extend(file, draws)
        file.attrs["format_version"] = schema.FORMAT_VERSION


def coordinates_of(file: h5py.File) -> dict[str, Any]:
    chains, levels = file["totals/temperature"].shape
    observations = len(file.get("observed_data/values", ()))
    return schema.coordinates(chains, levels, file["posterior/xi"].shape[2], observations)


def append(file: h5py.File, updates: Iterable[schema.ChainUpdate]) -> None:
    """A variable that an update leaves out stays blank."""
    observations = len(file.get("observed_data/values", ()))
    for update in updates:
        first, end = update.first_draw, int(update.totals["draws"])
        if end > file["posterior/xi"].shape[1]:
            _extend(file, end)
        for name, values in update.draws.items():
            if name == schema.PREDICTIONS and not observations:
                continue  # the output of a model without data is its potential
            spacing = schema.spacing(name, observations)
            rows = slice(schema.rows(first, spacing), schema.rows(end, spacing))
            file[name][update.chain, rows] = values
        for name, value in update.totals.items():
            dataset = file["totals"][name]
            # Text that is written again leaves its old copy in the file.
            if not isinstance(value, str) or dataset[update.chain] != value.encode():
                dataset[update.chain] = value


def store_checkpoint(file: h5py.File, state: bytes, attributes: Mapping[str, Any]) -> None:
    for name in ("checkpoint/state", "checkpoint/byte"):
        file[name].resize((len(state),))
    file["checkpoint/state"][:] = np.frombuffer(state, np.uint8)
    for name, value in attributes.items():
        if file.attrs.get(name) != value:
            file.attrs[name] = value


def _extend(file: h5py.File, draws: int) -> None:
    observations = len(file.get("observed_data/values", ()))
    for name in (name for name in schema.PER_DRAW if name in file):
        dataset, spacing = file[name], schema.spacing(name, observations)
        numbers, rows = dataset.parent["draw"], schema.rows(draws, spacing)
        dataset.resize(rows, axis=1)
        if (known := len(numbers)) < rows:
            numbers.resize((rows,))
            numbers[known:] = spacing * np.arange(known, rows)


def _add_variable(file: h5netcdf.File, name: str, coordinates: Mapping[str, Any]) -> None:
    dimensions, kind, blank = schema.variables(coordinates)[name]
    group_name, short_name = name.split("/")
    group = _group(file, group_name)
    for dimension in (each for each in dimensions if each not in group.dimensions):
        if dimension == "draw":
            group.dimensions["draw"] = None
            group.create_variable("draw", ("draw",), "i8", chunks=(CHUNK_VALUES,))
        else:
            group.dimensions[dimension] = len(coordinates[dimension])
            _add_constant(group, dimension, (dimension,), coordinates[dimension])
    if kind == schema.TEXT:
        group.create_variable(short_name, dimensions, h5py.string_dtype())
        return
    chunks = None
    if "draw" in dimensions:
        # A few parameters to a chunk, so that reading one does not read them all. Predictions
        # are read a draw at a time.
        most = CHUNK_VALUES if name == schema.PREDICTIONS else 16
        chunk = [min(len(coordinates[dimension]), most) for dimension in dimensions[2:]]
        fewest_rows = 1 if name == schema.PREDICTIONS else 64
        chunks = (1, max(fewest_rows, CHUNK_VALUES // math.prod(chunk)), *chunk)
    variable = group.create_variable(short_name, dimensions, kind, chunks=chunks, fillvalue=blank)
    if kind != "f8":
        del variable.attrs["_FillValue"]  # or xarray would turn the integers into floats


def _add_constant(group: Any, name: str, dimensions: tuple[str, ...], values: Any) -> None:
    if values.dtype.kind not in "OU":
        group.create_variable(name, dimensions, data=values)
        return
    # A file's name can hold bytes that are not UTF-8.
    texts = np.array([str(each).encode(errors="replace").decode() for each in values.flat], object)
    group.create_variable(name, dimensions, h5py.string_dtype())[...] = texts.reshape(values.shape)


def _group(file: h5netcdf.File, name: str) -> Any:
    return file.groups[name] if name in file.groups else file.create_group(name)
