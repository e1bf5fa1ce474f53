"""One nonlinear heat equation, as a script with its own time loop and as a weak form."""

import firedrake as fd

from parallel_repcnld.pde import MaternField, ScriptModel, Sensors, TransientModel

POINTS, STEP, STEPS = [[0.3, 0.4], [0.7, 0.6], [0.5, 0.2]], 0.05, 3


def parts(comm):
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    field = MaternField(mesh, 4, lengths=0.5)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    flux = fd.exp(field.function) * (1 + u**2) * fd.inner(fd.grad(u), fd.grad(v))
    return field, u, v, (flux - 10 * v) * fd.dx, fd.DirichletBC(space, 0, "on_boundary")


def script(comm, fidelity):
    field, u, v, rest, wall = parts(comm)
    old = fd.Function(u.function_space())
    problem = fd.NonlinearVariationalProblem((u - old) / STEP * v * fd.dx + rest, u, wall)
    options = {"snes_rtol": 1e-11, "ksp_type": "gmres", "ksp_rtol": 1e-13, "pc_type": "jacobi"}
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=options)

    def run():
        u.assign(0.0)
        for _ in range(STEPS):
            old.assign(u)
            solver.solve()
            yield u

    return ScriptModel(run, field, POINTS) if fidelity == "fine" else None


def form(comm, fidelity):
    field, u, _, rest, wall = parts(comm)
    sensors = Sensors.at_each_time(POINTS, [STEP * (n + 1) for n in range(STEPS)])
    given = {"time_step": STEP, "initial": 0.0, "bcs": wall}
    return TransientModel(rest, u, field, sensors, **given) if fidelity == "fine" else None
