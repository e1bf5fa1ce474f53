"""Writes and reads netCDF-4's conventions in HDF5, as far as a result uses them.

h5netcdf reads these files. It opens each dataset anew for every question about it, so a result's
fifty variables took it half a second to create and load, which is longer than many runs take.
"""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

DIMENSION_NUMBER, AXIS_NUMBERS = "_Netcdf4Dimid", "_Netcdf4Coordinates"
BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", DIMENSION_NUMBER, AXIS_NUMBERS)
BARE = "This is a netCDF dimension but not a netCDF variable."
NAMESAKE = "_nc4_non_coord_"  # before the name of a variable that is not its namesake's coordinate


class Writer:
    """Paths are group/name, and each group has its own dimensions. One of size 0 can grow."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._groups: dict[str, h5py.Group] = dict(file.items())
        self._dimensions: dict[str, tuple[h5py.Dataset, int]] = {
            f"{name}/{dimension}": (scale, int(scale.attrs[DIMENSION_NUMBER]))
            for name, group in self._groups.items()
            for dimension, scale in group.items()
            if scale.is_scale
        }

    def has_dimension(self, path: str) -> bool:
        return path in self._dimensions

    def add_dimension(self, path: str, size: int) -> None:
        """One without a coordinate."""
        self._add_scale(path, f"{BARE}{size:10}", size, dtype=">f4")

    def add_coordinate(self, path: str, values: NDArray[Any], **options: Any) -> None:
        scale = self._add_scale(path, path.split("/")[1], len(values), **as_data(values), **options)
        scale.attrs[AXIS_NUMBERS] = np.array([self._dimensions[path][1]], np.int32)

    def add_variable(self, path: str, dimensions: tuple[str, ...], **options: Any) -> h5py.Dataset:
        """`options` are those of h5py's `create_dataset`."""
        axes = [self._dimensions[f"{path.split('/')[0]}/{name}"] for name in dimensions]
        shape = tuple(len(scale) for scale, _ in axes)
        if None in (largest := tuple(scale.maxshape[0] for scale, _ in axes)):
            options["maxshape"] = largest
        if self.has_dimension(path):
            path = path.replace("/", f"/{NAMESAKE}")
        dataset = self._create(path, shape, **options)
        for axis, (scale, _) in enumerate(axes):
            h5py.h5ds.attach_scale(dataset.id, scale.id, axis)
        if axes:
            dataset.attrs[AXIS_NUMBERS] = np.array([number for _, number in axes], np.int32)
        return dataset

    def _add_scale(self, path: str, label: str, size: int, **options: Any) -> h5py.Dataset:
        scale = self._create(path, (size,), maxshape=None if size else (None,), **options)
        number = max((each for _, each in self._dimensions.values()), default=-1) + 1
        scale.attrs[DIMENSION_NUMBER] = np.int32(number)
        scale.make_scale(label)
        self._dimensions[path] = scale, number
        return scale

    def _create(self, path: str, shape: tuple[int, ...], **options: Any) -> h5py.Dataset:
        group, name = path.split("/")
        if group not in self._groups:
            self._groups[group] = self._file.create_group(group, track_order=True)
        return self._groups[group].create_dataset(name, shape, track_order=True, **options)


def as_data(values: NDArray[Any]) -> dict[str, Any]:
    """The options that give a new dataset these values."""
    if values.dtype.kind not in "OU":
        return {"data": values}
    # A file's name can hold bytes that are not UTF-8.
    texts = np.array([str(each).encode(errors="replace").decode() for each in values.flat], object)
    return {"data": texts.reshape(values.shape), "dtype": h5py.string_dtype()}


def as_attribute(value: str | int | float) -> Any:
    return value if isinstance(value, str) else np.atleast_1d(value)


def is_bare_dimension(dataset: h5py.Dataset) -> bool:
    return bytes(dataset.attrs.get("NAME", b"")).startswith(BARE.encode())


def read_group(group: h5py.Group) -> Any:
    """The dataset that `xarray.open_dataset` would give."""
    import xarray

    datasets = dict(group.items())
    scales = {name: each for name, each in datasets.items() if each.is_scale}
    numbered = {int(each.attrs[DIMENSION_NUMBER]): name for name, each in scales.items()}
    variables = {}
    for name, dataset in datasets.items():
        if name in scales and is_bare_dimension(dataset):
            continue
        if AXIS_NUMBERS in dataset.attrs:
            dimensions = [numbered[number] for number in dataset.attrs[AXIS_NUMBERS]]
        elif name in scales:
            dimensions = [name]
        else:
            dimensions = [axis[0].name.rpartition("/")[2] for axis in dataset.dims]
        is_text = dataset.dtype == object
        values = np.asarray((dataset.asstr() if is_text else dataset)[()], dataset.dtype.type)
        # An earlier release does not extend the variables that it has never heard of.
        lacking = np.subtract([len(scales[each]) for each in dimensions], values.shape)
        if lacking.any():
            values = np.pad(values, [(0, n) for n in lacking], constant_values=dataset.fillvalue)
        encoding = {"dtype": str if is_text else dataset.dtype}
        variable = xarray.Variable(dimensions, values, _attributes(dataset), encoding)
        variables[name.removeprefix(NAMESAKE)] = variable
    return xarray.decode_cf(xarray.Dataset(variables, attrs=_attributes(group))).load()


def unpacked(dataset: Any, packs: list[str], prefix: str = "") -> Any:
    """With each entry of these variables also under its own label."""
    entries = {}
    for name in (each for each in packs if each in dataset):
        pack = dataset[name].variable
        for index, label in enumerate(dataset[pack.dims[-1]].values.tolist()):
            if prefix + label not in dataset.variables and "/" not in label:
                entries[prefix + label] = pack.dims[:-1], pack.values[..., index]
    return dataset.assign(entries) if entries else dataset


def _attributes(owner: h5py.Group | h5py.Dataset) -> dict[str, Any]:
    found = {name: owner.attrs[name] for name in owner.attrs if name not in BOOKKEEPING}
    return {name: each[0] if np.shape(each) == (1,) else each for name, each in found.items()}
