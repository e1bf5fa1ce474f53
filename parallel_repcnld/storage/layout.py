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
    coordinates: dict[str, Any] = {
        "chain": np.arange(header.chains),
        "parameter": np.arange(header.parameters),
        "level": np.arange(header.levels),
        "hot_level": np.arange(1, header.levels),
        "pair": np.arange(header.levels - 1),
        "phase": np.array(schema.PHASES, dtype=object),
        "solve_kind": np.array(schema.SOLVE_KINDS, dtype=object),
    }

    def group_with(name: str, dimensions: Iterable[str]) -> Any:
        group = file.groups.get(name)
        group = file.create_group(name) if group is None else group
        for dimension in (each for each in dimensions if each not in group.dimensions):
            if dimension == "draw":
                group.dimensions["draw"] = None
                group.create_variable("draw", ("draw",), "i8", chunks=(CHUNK_VALUES,))
                continue
            values = coordinates[dimension]
            group.dimensions[dimension] = len(values)
            kind = h5py.string_dtype() if values.dtype == object else values.dtype
            group.create_variable(dimension, (dimension,), kind)[:] = values
        return group

    with h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update({**header.attributes, "format_version": schema.FORMAT_VERSION})
        for name, (trailing, kind) in schema.PER_DRAW.items():
            shape = [len(coordinates[dimension]) for dimension in trailing]
            if all(shape):
                group_name, variable = name.split("/")
                dimensions = ("chain", "draw", *trailing)
                # A few parameters to a chunk, so that reading one does not read them all.
                chunk = [min(size, 16) for size in shape]
                chunks = (1, max(64, CHUNK_VALUES // math.prod(chunk)), *chunk)
                group_with(group_name, dimensions).create_variable(
                    variable,
                    dimensions,
                    kind,
                    chunks=chunks,
                    fillvalue=np.nan if kind == "f8" else None,
                )
        for name, (trailing, kind) in schema.PER_CHAIN.items():
            dimensions = ("chain", *trailing)
            group_with("totals", dimensions).create_variable(name, dimensions, kind)
        for name, arrays in (
            ("observed_data", header.observed),
            ("constant_data", header.constants),
        ):
            for variable, (dimensions, values) in arrays.items():
                group = group_with(name, ())
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in group.dimensions:
                        group.dimensions[dimension] = size
                group.create_variable(variable, dimensions, data=values)
        checkpoint = file.create_group("checkpoint")
        checkpoint.dimensions["byte"] = None
        checkpoint.create_variable("state", ("byte",), "u1", chunks=(8 * CHUNK_VALUES,))


def append(file: h5py.File, updates: Iterable[schema.ChainUpdate]) -> None:
    for update in updates:
        first, end = update.first_draw, int(update.totals["draws"])
        for name, values in update.draws.items():
            dataset = file[name]
            if end > dataset.shape[1]:
                dataset.resize(end, axis=1)
                _number_draws(dataset.parent["draw"], end)
            dataset[update.chain, first:end] = values
        for name, value in update.totals.items():
            file["totals"][name][update.chain] = value


def store_checkpoint(file: h5py.File, state: bytes, attributes: Mapping[str, Any]) -> None:
    for name in ("checkpoint/state", "checkpoint/byte"):
        file[name].resize((len(state),))
    file["checkpoint/state"][:] = np.frombuffer(state, np.uint8)
    for name, value in attributes.items():
        if file.attrs.get(name) != value:
            file.attrs[name] = value


def _number_draws(coordinate: h5py.Dataset, end: int) -> None:
    known = len(coordinate)
    if end > known:
        coordinate.resize((end,))
        coordinate[known:] = np.arange(known, end)
