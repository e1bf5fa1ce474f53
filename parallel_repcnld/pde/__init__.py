"""Models from weak forms in UFL, with their discrete adjoints. Needs Firedrake."""

from parallel_repcnld.runtime.firedrake_import import import_firedrake

import_firedrake()

from parallel_repcnld.inference.sensors import Sensors  # noqa: E402
from parallel_repcnld.pde.boundary_field import BoundaryField  # noqa: E402
from parallel_repcnld.pde.meshes import read_mesh  # noqa: E402
from parallel_repcnld.pde.models import SteadyModel, TransientModel  # noqa: E402
from parallel_repcnld.pde.script_model import ScriptModel  # noqa: E402
from parallel_repcnld.pde.unknowns import Field, MaternField, MeshField, Scalars  # noqa: E402

__all__ = [
    "BoundaryField",
    "Field",
    "MaternField",
    "MeshField",
    "Scalars",
    "ScriptModel",
    "Sensors",
    "SteadyModel",
    "TransientModel",
    "read_mesh",
]
