"""Reads Gmsh meshes, and gathers a mesh for the result file."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace, Mesh
from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import OptionsManager
from scipy.spatial import KDTree

from parallel_repcnld.arrays import Labelled
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.karhunen_loeve import Box
from parallel_repcnld.inputs.gmsh_curves import Bends
from parallel_repcnld.inputs.gmsh_file import CleanMesh, clean_gmsh_file

# Of an edge's length: how closely a node of Firedrake's must match one of Gmsh's.
SAME_NODE = 1e-4


def read_mesh(path: str | os.PathLike[str], comm: Any) -> Any:
    """A Gmsh file (format 2.2 or 4.1, first or second order), distributed over `comm`."""
    with tempfile.TemporaryDirectory() as folder:
        # PETSc reads the file on the first rank alone.
        clean: CleanMesh | InputError | None = None
        try:
            clean = clean_gmsh_file(Path(path), Path(folder)) if comm.rank == 0 else None
        except InputError as error:
            clean = error
        shared = comm.bcast(clean)
        if isinstance(shared, InputError):
            raise shared
        options = {"dm_plex_gmsh_multiple_tags": shared.has_group_lists}
        if shared.is_parsed:
            options["dm_plex_gmsh_highorder"] = False
        try:
            with OptionsManager(options, "").inserted_options():
                mesh = Mesh(str(shared.path), comm=comm)
        except (PETSc.Error, ValueError, NotImplementedError) as error:
            cause = str(error).strip().splitlines()[-1].removeprefix("[0] ")
            raise InputError(
                f"Cannot read the mesh {path}: {cause}. Save it again from Gmsh in format 4.1, "
                "with cells of one kind in a physical group."
            ) from None
    return mesh if shared.bends is None else _curved(mesh, shared.bends)


def _curved(mesh: Any, bends: Bends) -> Any:
    """Firedrake reads only the vertices, so the other nodes are moved to Gmsh's places here."""
    element = mesh.coordinates.ufl_element().reconstruct(degree=2, variant="equispaced")
    coordinates = Function(FunctionSpace(mesh, element)).interpolate(mesh.coordinates)
    dimension = mesh.geometric_dimension
    points = coordinates.dat.data.reshape(-1, dimension)
    distances, nearest = KDTree(bends.straight[:, :dimension]).query(points)
    is_bent = distances < SAME_NODE * bends.spans[nearest]
    points[is_bent] += bends.offsets[nearest[is_bent], :dimension]
    return Mesh(coordinates, comm=mesh.comm)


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
    nodes = coordinates.cell_node_map().values
    if coordinates.ufl_element().degree() == 2:  # a curved cell is drawn by its vertices
        at_vertices = coordinates.function_space().finat_element.entity_closure_dofs()
        nodes = nodes[:, [node for [node] in at_vertices[min(at_vertices)].values()]]
    corners = coordinates.dat.data_ro_with_halos[nodes]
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
