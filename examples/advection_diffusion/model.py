"""An unknown source that leaks into a stream: ∂c/∂t + w·∇c − D Δc = s(x)."""

from pathlib import Path
from typing import Any

import firedrake as fd

from parallel_repcnld.pde import MaternField, Sensors, TransientModel, read_mesh

INLET = 1


def build(comm: Any, fidelity: str, sensors: Sensors, diffusivity: float) -> TransientModel:
    mesh = read_mesh(Path(__file__).parent / f"{fidelity}.msh", comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    c, v = fd.Function(space), fd.TestFunction(space)
    source = MaternField(mesh, modes=12, lengths=0.6, mean=1.0)
    stream = fd.as_vector([1.0, 0.0])

    form = fd.dot(stream, fd.grad(c)) * v * fd.dx
    form += diffusivity * fd.inner(fd.grad(c), fd.grad(v)) * fd.dx
    form -= source.function * v * fd.dx
    clean_inflow = fd.DirichletBC(space, 0.0, INLET)
    time_step = 0.02 if fidelity == "fine" else 0.1
    return TransientModel(form, c, source, sensors, time_step=time_step, bcs=clean_inflow)
