"""The file of `predict`: netCDF, as xarray writes it, and replaced whole at each checkpoint."""

import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parallel_repcnld.errors import InputError
from parallel_repcnld.storage import netcdf

FORMAT, VERSION = "predictions_format", 1
PRIOR = "prior_"  # before the name of a variable, and of its draws' dimension


def write(later: Any, path: Path) -> None:
    spare = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        later.assign_attrs({FORMAT: VERSION}).to_netcdf(spare, engine="h5netcdf")
        with spare.open("rb") as file:
            os.fsync(file.fileno())
        spare.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another --output."
        ) from None
    finally:
        if os.path.lexists(spare):
            spare.unlink()


def is_result(path: Path) -> bool:
    try:
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            return "format_version" in file.attrs
    except OSError:
        return False


def read(path: Path) -> Any:
    """Packed, as it is stored."""
    import xarray

    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    if is_result(path):
        raise InputError(
            f"{path} is a run. Give the output of repcnld predict {path} --output LATER.h5."
        )
    try:
        later = xarray.load_dataset(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
    except (OSError, ValueError):
        later = None
    if later is None or FORMAT not in later.attrs:
        raise InputError(f"{path} is damaged, or is no output of predict. Check the path.")
    if later.attrs[FORMAT] > VERSION:
        raise InputError(f"{path} is from a newer parallel-repcnld. Upgrade it.")
    return later


def packs_of(later: Any) -> dict[str, list[str]]:
    names = json.loads(later.attrs.get("packs", "[]"))
    return {name: np.asarray(later[f"{name}_dim_0"]).tolist() for name in names}


def unpacked(later: Any) -> Any:
    packs = list(packs_of(later))
    later = netcdf.unpacked(later, packs)
    return netcdf.unpacked(later, [PRIOR + each for each in packs], PRIOR)
