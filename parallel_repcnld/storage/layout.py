"""Creates the groups of a result file in netCDF-4's conventions, and fills those of fixed size."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from parallel_repcnld.storage import attributes, schema
from parallel_repcnld.storage.contents import Contents, Header
from parallel_repcnld.storage.draws import extend

CHUNK_VALUES = 8192
FEWEST_CHUNK_DRAWS = 64


def create(path: Path, header: Header) -> None:
    contents = header.contents
    coordinates = contents.coordinates(header.chains, header.levels)
    with h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update(header.attributes)
        file.attrs.update(format_version=schema.FORMAT_VERSION, variables=contents.to_json())
        for name, wanted in contents.variables(coordinates).items():
            _add_variable(file, name, wanted, coordinates)
        fixed = {"observed_data": header.observed, "constant_data": header.constants}
        for group, arrays in fixed.items():
            for name, (dimensions, values) in arrays.items():
                _add_constant(_group(file, group), name, dimensions, values)
        _describe_readings(file, header)
        checkpoint = file.create_group("checkpoint")
        checkpoint.dimensions["byte"] = None
        checkpoint.create_variable("state", ("byte",), "u1", chunks=(8 * CHUNK_VALUES,))


def migrate(path: Path) -> None:
    """Gives an older file the variables that it lacks. They are blank for the draws it has."""
    with h5py.File(path, "r", locking=False) as file:
        contents = Contents.of_file(file)
        coordinates = contents.coordinates(*file["totals/temperature"].shape)
        wanted = contents.variables(coordinates)
        missing = [name for name in wanted if name not in file]
        if not missing and file.attrs["format_version"] == schema.FORMAT_VERSION:
            return
        draws = file["posterior/xi"].shape[1]
    with h5netcdf.File(path, "r+", locking=False) as file:
        for name in missing:
            _add_variable(file, name, wanted[name], coordinates)
    with h5py.File(path, "r+", locking=False) as file:
        extend(file, contents, draws)
        attributes.store(file, {"format_version": schema.FORMAT_VERSION})


def store_totals(file: h5py.File, chains: Sequence[Mapping[str, Any]]) -> None:
    for name in chains[0]:
        dataset, values = file["totals"][name], [each[name] for each in chains]
        if not isinstance(values[0], str):
            dataset[...] = np.array(values)
            continue
        # Text that is written again leaves its old copy in the file.
        for chain, (old, new) in enumerate(zip(dataset[:], values, strict=True)):
            if old != new.encode():
                dataset[chain] = new


def close_checkpoint(file: h5py.File, end: int, latest: Mapping[str, Any]) -> None:
    # HDF5 forgets freed space on closing, so a length that wavers about a chunk's end keeps it.
    state = file["checkpoint/state"]
    last_chunk = (len(state) - 1) // state.chunks[0]
    if (end - 1) // state.chunks[0] == last_chunk - 1:
        end = last_chunk * state.chunks[0] + 1
    for name in ("checkpoint/state", "checkpoint/byte"):
        file[name].resize((end,))
    attributes.store(file, latest)


def _describe_readings(file: h5netcdf.File, header: Header) -> None:
    if "values" not in header.observed:
        return
    # As coordinates, or ArviZ would look for a replicate of each of them.
    if others := [name for name in header.observed if name != "values"]:
        file["observed_data"].attrs["coordinates"] = " ".join(others)
    readings = json.loads(str(header.attributes.get("readings", "{}")))
    if unit := readings.get("units", {}).get("value"):
        for name in ("observed_data/values", schema.PREDICTIONS, schema.REPLICATES):
            file[name].attrs["units"] = unit


def _add_variable(
    file: h5netcdf.File, name: str, wanted: schema.Variable, coordinates: Mapping[str, Any]
) -> None:
    dimensions, kind, blank, units = wanted
    group_name, short_name = name.split("/")
    group = _group(file, group_name)
    for dimension in (each for each in dimensions if each not in group.dimensions):
        if dimension == "draw":
            group.dimensions["draw"] = None
            group.create_variable("draw", ("draw",), "i8", chunks=(CHUNK_VALUES,))
        else:
            _add_constant(group, dimension, (dimension,), coordinates[dimension])
    if kind == schema.TEXT:
        group.create_variable(short_name, dimensions, h5py.string_dtype())
        return
    chunks = None
    if "draw" in dimensions:
        # A few parameters to a chunk, so that reading one does not read them all. Long vectors
        # are read a draw at a time.
        is_long = name in (*schema.BY_READING, schema.WHOLE_XI)
        chunk = [len(coordinates[dimension]) for dimension in dimensions[2:]]
        most = CHUNK_VALUES if is_long else schema.entries_per_chunk(max(chunk, default=1))
        chunk = [math.ceil(size / math.ceil(size / most)) for size in chunk]
        chunk[:-2] = [1] * len(chunk[:-2])
        # Many chains are short ones, and a chunk is written whole however little it holds.
        most_draws = max(FEWEST_CHUNK_DRAWS, CHUNK_VALUES // len(coordinates["chain"]))
        chunks = (1, min(max(1, CHUNK_VALUES // math.prod(chunk)), most_draws), *chunk)
    variable = group.create_variable(short_name, dimensions, kind, chunks=chunks, fillvalue=blank)
    if units:
        variable.attrs["units"] = units
    if kind != "f8":
        del variable.attrs["_FillValue"]  # or xarray would turn the integers into floats


def _add_constant(group: Any, name: str, dimensions: tuple[str, ...], values: Any) -> None:
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
    if values.dtype.kind not in "OU":
        group.create_variable(name, dimensions, data=values)
        return
    # A file's name can hold bytes that are not UTF-8.
    texts = np.array([str(each).encode(errors="replace").decode() for each in values.flat], object)
    group.create_variable(name, dimensions, h5py.string_dtype())[...] = texts.reshape(values.shape)


def _group(file: h5netcdf.File, name: str) -> Any:
    return file.groups[name] if name in file.groups else file.create_group(name)
