"""Reads a result file, also while its run is going."""

import json
import math
import os
import tomllib
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.runtime.arviz_import import inference_data
from parallel_repcnld.storage import attributes, ensemble, netcdf, schema, snapshot
from parallel_repcnld.storage.contents import Contents
from parallel_repcnld.storage.schedule import read_schedule

T = TypeVar("T")
READ_ATTEMPTS = 5
BLOCK_VALUES = 1_000_000


class Result:
    """A result as it stood when opened. Draws are read on demand, and cut to the shortest chain."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not os.path.isfile(path):
            raise InputError(f"There is no result file {path}. Check the path.")
        self._read(self._read_header)

    def _read_header(self, file: h5py.File) -> None:
        version = file.attrs.get("format_version")
        if version is None:
            raise InputError(f"{self.path} is not a result of parallel-repcnld. Check the path.")
        if version > schema.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, from a newer parallel-repcnld. Upgrade it."
            )
        self.attributes = attributes.read(file)
        self.config: dict[str, dict[str, Any]] = tomllib.loads(self.attributes["config"])
        self.plan: dict[str, Any] = json.loads(self.attributes["plan"])
        self.status = str(self.attributes["status"])
        self.survey: Any = json.loads(self.attributes.get("survey") or "null")
        self.ensemble: Any = json.loads(self.attributes.get("ensemble") or "null")
        self.budget: Any = json.loads(self.attributes.get("budget") or "null")
        self.forecasts: list[str] = json.loads(self.attributes.get("forecasts") or "[]")
        self.schedule = read_schedule(self.attributes)
        self.readings: dict[str, Any] = json.loads(self.attributes.get("readings") or "{}")
        self.contents = Contents.of_file(file)
        self.chains, self.levels = map(int, file["totals/temperature"].shape)
        self._coordinates = self.contents.coordinates(self.chains, self.levels)
        self.totals: dict[str, NDArray[Any]] = {
            name: file["totals"][name][()] if name in file["totals"] else self._blank(variable)
            for name, variable in schema.PER_CHAIN.items()
        }
        self.observed = _variables(file.get("observed_data", {}))
        self.constants = _variables(file.get("constant_data", {}))
        self.parameters, self.observations = self.contents.parameters, self.contents.observations
        self.draws = int(self.totals["draws"].min())

    def read(self, name: str, *trailing: int | slice, draws: slice = slice(None)) -> NDArray[Any]:
        """A variable of `Contents.per_draw`, as (chain, draw, …); `trailing` indexes the rest.

        `draws` counts among those that the variable keeps. It is blank if the file lacks it.
        """
        kept = self.rows(name)
        index = (slice(None), slice(*draws.indices(kept)), *trailing)

        def values(file: h5py.File) -> NDArray[Any]:
            if (path := self._path_of(name)) in file or name not in schema.PER_DRAW:
                return np.asarray(file[path][index])
            return self._blank(schema.PER_DRAW[name], kept)[index].copy()

        return self._read(values)

    def read_rows(
        self, name: str, chains: NDArray[np.intp], rows: NDArray[np.intp]
    ) -> NDArray[Any]:
        """Single draws, in the order of their chains, and rising within each."""

        def values(file: h5py.File) -> NDArray[Any]:
            if (path := self._path_of(name)) not in file:
                return self._blank(schema.PER_DRAW[name], 1)[chains, 0]
            stored, found = file[path], []
            length = max(1, BLOCK_VALUES // math.prod(stored.shape[2:]))
            for (chain, _), places in groupby(
                zip(chains, rows, strict=True), lambda each: (each[0], each[1] // length)
            ):
                own = np.array([row for _, row in places])
                found.append(stored[chain, own[0] : own[-1] + 1][own - own[0]])
            return np.concatenate(found)

        return self._read(values)

    def rows(self, name: str) -> int:
        """How many draws of each chain a variable keeps."""
        return schema.rows(self.draws, self.contents.spacing(name))

    def whole_states(self, most: int) -> tuple[Array, Array, Array]:
        """All of ξ, U and ψ at about `most` evenly spaced cold draws, chain after chain."""
        contents = self.contents
        name = schema.WHOLE_XI if contents.is_thinned else "posterior/xi"
        step = max(1, math.ceil(self.rows(name) * self.chains / most))
        window = slice(None, None, step * contents.spacing(name))
        parts = [self.read(name, draws=slice(None, None, step))]
        beyond = (each for each in contents.named if each.start >= contents.parameters)
        names = [f"posterior/{each.name}" for each in sorted(beyond, key=lambda each: each.start)]
        names += ["sample_stats/energy", "sample_stats/potential"]
        parts += [np.atleast_3d(self.read(each, draws=window)) for each in names]
        rows = np.concatenate(np.concatenate(parts, axis=2))
        return rows[:, :-2], rows[:, -2], rows[:, -1]

    def checkpoint(self, chains: int | None = None) -> dict[str, Any]:
        """What the chains share, and under "chains" the first so many of them."""
        shared = self._frame(0)[0]
        return {**shared, "chains": list(islice(self.snapshots(), chains))}

    def snapshots(self) -> Iterator[dict[str, Any]]:
        """Each chain's part of the checkpoint, read on demand."""
        shared, end = self._frame(0)
        yield from shared.get("chains", ())  # format 1 is one frame
        for _ in range(0 if "chains" in shared else self.chains):
            chain, end = self._frame(end)
            yield chain

    def to_inference_data(self) -> Any:
        def cut(name: str, dataset: Any) -> Any:
            is_chains = "draw" in dataset.dims and name not in ensemble.GROUPS
            dataset = dataset.sel({"draw": slice(self.draws - 1)} if is_chains else {})
            is_answer = name in ("posterior", "ensemble")
            return netcdf.unpacked(dataset, self.contents.packs) if is_answer else dataset

        def groups(file: h5py.File) -> dict[str, Any]:
            names = [name for name in file if name != "checkpoint"]
            return {name: cut(name, netcdf.read_group(file[name])) for name in names}

        with warnings.catch_warnings(action="ignore"):  # ArviZ 0 warns of groups it does not know
            return inference_data(self._read(groups), self.attributes)

    def _path_of(self, name: str) -> str:
        return name

    def _frame(self, start: int) -> tuple[Any, int]:
        return self._read(lambda file: snapshot.read_frame(file["checkpoint/state"], start))

    def _blank(self, variable: schema.Variable, *draws: int) -> NDArray[Any]:
        chains, *rest = (len(self._coordinates[each]) for each in ("chain", *variable.dimensions))
        return np.broadcast_to(np.array(variable.blank, variable.kind), (chains, *draws, *rest))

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


class EnsembleResult(Result):
    """A result's ensemble, read as if it were its one chain."""

    def _read_header(self, file: h5py.File) -> None:
        super()._read_header(file)
        self.chains, self.draws, self.survey = 1, self.ensemble["members"], None
        self._coordinates["chain"] = np.arange(1)
        fields = [
            replace(each, probabilities=file[self._path_of(each.probability_path)][()])
            if each.measures
            else each
            for each in self.contents.fields
        ]
        self.contents = replace(self.contents, fields=fields, keeps_every_draw=True)

    def _path_of(self, name: str) -> str:
        return ensemble.path_of(name)


def _variables(group: Any) -> dict[str, NDArray[Any]]:
    return {
        name: (data.asstr() if data.dtype == object else data)[()]
        for name, data in group.items()
        if not netcdf.is_bare_dimension(data)
    }
