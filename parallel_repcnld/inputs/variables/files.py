"""Opens a file of arrays. Its content decides the format, whatever it is called."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.text import MAX_BYTES, read_bytes
from parallel_repcnld.inputs.variables import matlab
from parallel_repcnld.inputs.variables.tree import Tree, Variable, from_array, unreadable

# HDF5 allows a user block before its signature, as MATLAB writes.
_HDF5_OFFSETS = (0, 512, 1024, 2048)
_PICKLED = (
    "is damaged or holds Python objects, which are never loaded. Save an array of floats with "
    "numpy.save or numpy.savez."
)


def split_name(path: str | Path) -> tuple[Path, str | None]:
    """The file and the variable of "prior.mat:C", unless a file has that very name."""
    file, _, name = str(path).rpartition(":")
    is_named = not os.path.exists(path) and (
        os.path.isfile(file) or Path(file).suffix[1:].isalnum()
    )
    return (Path(file), name) if is_named else (Path(path), None)


@contextmanager
def open_variables(path: Path) -> Iterator[Variable | Tree | None]:
    """None for any other file, such as text."""
    start = read_bytes(path, 4096)
    if any(start.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in _HDF5_OFFSETS):
        import h5py  # slow to import, and most runs read text

        remedy = "Close programs that write to it, or save it again."
        with _failures(path, "HDF5", remedy), h5py.File(path, "r") as file:
            is_matlab = start.startswith(b"MATLAB") or any(
                "MATLAB_class" in each.attrs for each in file.values() if each is not None
            )
            yield matlab.read_hdf5(file) if is_matlab else _hdf5_tree(file)
    elif start.startswith(b"\x93NUMPY"):
        with _failures(path, "a NumPy array", f"It {_PICKLED}"):
            # Mapped, so that the shape is checked before anything is loaded.
            yield from_array(np.load(path, mmap_mode="r", allow_pickle=False))
    elif matlab.is_before_hdf5(start) or start.startswith(b"MATLAB 7.3 MAT-file"):
        with _failures(path, "a MATLAB file", "It may be cut short. Copy or save it again."):
            yield matlab.read_before_hdf5(read_bytes(path))
    elif start.startswith(b"PK\x03\x04") and b".npy" in start[30:300]:
        with _failures(path, "a NumPy archive", "It may be cut short. Copy or save it again."):
            yield _archive(path)
    elif start.startswith(b"# Created by Octave") and read_bytes(path).count(b"# name:") > 1:
        raise InputError(f"{path} holds several variables as Octave's text. Save it with -v7.")
    else:
        yield None


@contextmanager
def _failures(path: Path, kind: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the libraries raise every kind on a damaged file
        raise InputError(f"{path} cannot be read as {kind} ({error}). {remedy}") from None


def _hdf5_tree(group: Any, above: tuple[Any, ...] = ()) -> Tree:
    found = {
        name: from_array(each) if hasattr(each, "shape") else _hdf5_tree(each, (*above, group))
        for name, each in group.items()
        if hasattr(each, "shape") or (hasattr(each, "items") and each not in (*above, group))
    }
    return {name: each for name, each in found.items() if each}


def _archive(path: Path) -> Variable | Tree:
    with zipfile.ZipFile(path) as archive:
        found = {
            member.filename.removesuffix(".npy"): _member(archive, member)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
    if not {"format", "shape", "data"} <= found.keys():
        return found
    from scipy.sparse import load_npz

    matrix = load_npz(path)
    return Variable(matrix.shape, lambda: matlab.dense(matrix))


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable | Tree:
    if member.file_size > MAX_BYTES:
        return unreadable(f"is over the limit of {MAX_BYTES // 2**20} MB. Thin or average it.")
    with archive.open(member) as file:
        try:
            return from_array(np.lib.format.read_array(file, allow_pickle=False))
        except ValueError:
            return unreadable(_PICKLED)
