"""Reads Gmsh meshes, and gathers a mesh for the result file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import Mesh
from firedrake.petsc import PETSc
from mpi4py import MPI

from parallel_repcnld.arrays import Labelled
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.karhunen_loeve import Box
from parallel_repcnld.inputs.gmsh_file import clean_gmsh_file


def read_mesh(path: str | os.PathLike[str], comm: Any) -> Any:
    """A Gmsh file (format 2.2 or 4.1), distributed over `comm`."""
    # PETSc reads the file on the first rank alone.
    with clean_gmsh_file(Path(path), needed=comm.rank == 0) as readable:
        try:
            return Mesh(comm.bcast(str(readable)), comm=comm)
        except (PETSc.Error, ValueError, NotImplementedError) as error:
            cause = str(error).strip().splitlines()[-1].removeprefix("[0] ")
            raise InputError(
                f"Cannot read the mesh {path}: {cause}. Save it again from Gmsh, with cells of "
                "one kind in a physical group."
            ) from None


def bounding_box(mesh: Any) -> Box:
    """Rounded, so that fine and coarse meshes of one curved domain get the same box."""
    points = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    corners = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, corners, MPI.MAX)
    lower, upper = -corners[0], corners[1]
    grain = 10 ** np.round(np.log10(upper - lower)) / 50
    rounded = np.round([lower / grain, upper / grain]) * grain
    return tuple((low, high) for low, high in rounded.T.tolist())


def gather_mesh(mesh: Any) -> dict[str, Labelled]:
    """Collective; the first rank gets the vertices and the cells."""
    coordinates = mesh.coordinates
    corners = coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values]
    parts = mesh.comm.gather(corners)
    if parts is None:
        return {}
    corners = np.concatenate(parts)
    flat = corners.reshape(-1, mesh.geometric_dimension)
    points, cells = np.unique(flat, axis=0, return_inverse=True)
    return {
        "mesh_points": (("vertex", "axis"), points),
        "mesh_cells": (("cell", "corner"), cells.reshape(corners.shape[:2]).astype(np.int32)),
    }
