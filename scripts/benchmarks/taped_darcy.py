"""The permeability gradient by Firedrake's variational solver and its taped adjoint."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    pause_annotation,
    set_working_tape,
)
from mpi4py import MPI

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import MaternField
from parallel_repcnld.problems.permeability import make_mesh, well_source

FAST_SOLVER = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_mat_ordering_type": "nd",
}


class TapedDarcy:
    def __init__(self, problem: Any, fidelity: str) -> None:
        model, data = problem.config.model, problem.likelihood
        step = model.time_step if fidelity == "fine" else model.coarse_time_step
        mesh = make_mesh(model, fidelity, MPI.COMM_SELF)
        self._field = MaternField(
            mesh, model.modes, lengths=model.lengths, smoothness=model.smoothness
        )
        space = fd.FunctionSpace(mesh, "CG", 1)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        source = fd.assemble(well_source(mesh, model) * v * fd.dx(degree=6)).riesz_representation(
            solver_options={"solver_parameters": FAST_SOLVER}
        )
        wells = fd.VertexOnlyMesh(mesh, model.wells)
        at_wells = fd.FunctionSpace(wells, "DG", 0)
        measured = {}
        for time, values in zip(
            model.times, data.values.reshape(len(model.times), -1), strict=True
        ):
            as_given = fd.Function(fd.FunctionSpace(wells.input_ordering, "DG", 0), values)
            measured[round(time / step)] = fd.Function(at_wells).interpolate(as_given)
        old, new = fd.Function(space).assign(model.initial_pressure), fd.Function(space)
        matrix = (
            u * v + step * fd.exp(self._field.function) * fd.inner(fd.grad(u), fd.grad(v))
        ) * fd.dx
        equation = fd.LinearVariationalProblem(
            matrix, (old + step * source) * v * fd.dx, new, constant_jacobian=True
        )
        solver = fd.LinearVariationalSolver(equation, solver_parameters=FAST_SOLVER)

        continue_annotation()
        with set_working_tape() as tape:
            control, misfit = Control(self._field.function), 0.0
            for level in range(1, max(measured) + 1):
                solver.solve()
                old.assign(new)
                if level in measured:
                    residual = fd.assemble(fd.interpolate(new, at_wells)) - measured[level]
                    misfit += fd.assemble(0.5 * (residual / data.noise_sd[0]) ** 2 * fd.dx)
            self._functional = ReducedFunctional(misfit, control, tape=tape)
        pause_annotation()

    def value_and_gradient(self, xi: Array) -> tuple[float, Array]:
        self._field.assign(xi)
        value = self._functional(self._field.function.copy(deepcopy=True))
        return float(value), self._field.pullback(
            np.array(self._functional.derivative().dat.data_ro)
        )
