"""Unknown constants in the state, against closed forms and by the Taylor test."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from pde_cases import POINTS, Case, assert_case, halves, serial_and_some_parallel

from parallel_repcnld import InputError
from parallel_repcnld.pde import Scalars, Sensors, SteadyModel, TransientModel

SELF = MPI.COMM_SELF


def with_constants(comm, count, is_vector=False):
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    real = [fd.VectorFunctionSpace(mesh, "R", 0, dim=count)]
    real = real if is_vector else [fd.FunctionSpace(mesh, "R", 0)] * count
    space = fd.MixedFunctionSpace([fd.FunctionSpace(mesh, "CG", 1), *real])
    return mesh, fd.Function(space), fd.TestFunction(space)


def flow(log_k, u, v):
    return fd.exp(log_k.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx


def electrodes(comm, is_vector=True, is_grounded=True, **options):
    """Two resistors and two contacts in series, of which the left electrode is the ground."""
    mesh, state, test = with_constants(comm, 2, is_vector)
    (u, *potentials), (v, *tests) = state, test
    log_k, contact, current = halves(mesh), Scalars(mesh, ["z"]), fd.Constant([0.0, 0.0])
    form = flow(log_k, u, v) + fd.Constant(1.0 * is_grounded) * potentials[0] * tests[0] * fd.dx
    for k in range(2):
        drop = (u - potentials[k]) * (v - tests[k]) / contact["z"]
        form += (drop - current[k] * tests[k]) * fd.ds(k + 1)
    voltage = potentials[1] - potentials[0]
    model = SteadyModel(
        form,
        state,
        [log_k, contact],
        observed=[voltage + 7, voltage**2 * contact["z"], (potentials[1] - u) * fd.ds(2)],
        experiments={current: [[-1, 1], [3, -3]]},
        **options,
    )
    xi, currents = np.array([0.3, -0.4, 0.2]), np.array([1, -3])
    volts = currents * (np.exp(-xi[:2]).mean() + 2 * 0.2)
    return Case(model, xi, np.ravel([volts + 7, volts**2 * 0.2, 0.2 * currents], "F"))


def floating_electrodes(comm):
    level = fd.VectorSpaceBasis(constant=True, comm=comm)
    return electrodes(comm, is_vector=False, is_grounded=False, nullspace=level)


def zero_mean(comm):
    """A multiplier, which comes first in the space, holds the mean and takes up a point source."""
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    space = fd.FunctionSpace(mesh, "R", 0) * fd.FunctionSpace(mesh, "CG", 1)
    (c, u), (d, v), log_k = fd.TrialFunctions(space), fd.TestFunctions(space), halves(mesh)
    state, source = fd.Function(space), fd.Cofunction(space.dual())
    source.sub(1).assign(fd.assemble(2 * fd.TestFunction(space.sub(1).collapse()) * fd.dx))
    source.sub(0).dat.data[:] = 5.0
    form = flow(log_k, u, v) + (c * v + u * d) * fd.dx + v * fd.ds(1) - v * fd.ds(2)
    observed = [state.sub(1), state[1] + state.sub(0), state[1].dx(0)]
    model = SteadyModel(form - source, state, log_k, Sensors(POINTS[[0, 1, 1]]), observed=observed)
    left, right = np.exp(-(xi := np.array([0.3, -0.4])))
    values = 5 + np.array([-0.2 * left, 0.3 * right + 2]) - (right - left) / 8
    return Case(model, xi, [*values, right])


def nonlinear_well(comm):
    """The head under a given rate, with a loss that grows as a cube."""
    mesh, state, (v, w) = with_constants(comm, 1)
    (u, head), log_k, rate = state, halves(mesh), Scalars(mesh, ["rate"])
    loss = head - u
    form = flow(log_k, u, v) + ((loss + loss**3) * (w - v) - rate["rate"] * w) * fd.ds(2)
    form += (head("+") * fd.avg(w) - fd.avg(head) * w("-")) * fd.dS  # a constant has no jump
    bcs = fd.DirichletBC(state.function_space().sub(0), 1.0, 1)
    model = SteadyModel(form, state, [log_k, rate], bcs=bcs, observed=[head, u * head * fd.ds(2)])
    xi = np.array([0.3, -0.4, 2.0])
    at_well = 1 + 2 * np.exp(-xi[:2]).mean()
    return Case(model, xi, [at_well + 1, at_well * (at_well + 1)])


def filling(comm):
    """With the default mass, a source that keeps the mean at a + b t is b, and stores nothing."""
    mesh, state, (v, d) = with_constants(comm, 1)
    (u, source), ramp, time = state, Scalars(mesh, ["a", "b"]), fd.Constant(0.0)
    form = fd.inner(fd.grad(u), fd.grad(v)) - source * v + (ramp["a"] + ramp["b"] * time - u) * d
    model = TransientModel(
        form * fd.dx,
        state,
        ramp,
        Sensors(POINTS, [0.35, 0.5]),
        observed=[u, source],
        initial=[ramp["a"], 0],
        time=time,
        time_step=0.1,
        scheme="crank-nicolson",
    )
    return Case(model, np.array([1.0, 2.0]), [1.7, 2.0])


def draining_well(comm):
    """A well with a storage of its own leaks into a body that it does not change."""
    mesh, state, (v, w) = with_constants(comm, 1)
    (u, head), start, log_k = state, Scalars(mesh, ["start"]), halves(mesh)
    model = TransientModel(
        flow(log_k, u, v) + (head - u) * w * fd.ds(2),
        state,
        [log_k, start],
        Sensors(times=[0.0, 0.3]),
        observed=head,
        mass=(u * v + 2 * head * w) * fd.dx,
        initial=[1.0, start["start"] + log_k.function],
        time_step=0.1,
    )
    return Case(model, np.array([0.3, -0.4, 3.0]), 1 + 1.95 / 1.05 ** np.array([0, 3]))


@serial_and_some_parallel(
    "name",
    [
        "electrodes",
        "floating_electrodes",
        "zero_mean",
        "nonlinear_well",
        "filling",
        "draining_well",
    ],
    ["electrodes", "zero_mean", "draining_well"],
)
def test_closed_form_and_gradient(name, comm):
    assert_case(globals()[name](comm))


def test_only_a_multiplier_needs_pivoting():
    assert not electrodes(SELF).model.stepper.system.needs_pivoting
    assert zero_mean(SELF).model.stepper.system.needs_pivoting


def test_mistakes_are_named():
    with pytest.raises(InputError, match="leaves a constant undetermined"):
        electrodes(SELF, is_grounded=False)
    mesh, state, (v, w) = with_constants(SELF, 1)
    (u, head), log_k = state, halves(mesh)
    form, wall = flow(log_k, u, v) + head * w * fd.dx, state.function_space().sub(0)
    with pytest.raises(InputError, match="A Dirichlet value holds the state"):
        SteadyModel(form, state, log_k, bcs=fd.DirichletBC(wall, state.sub(1), 1), observed=head)
    with pytest.raises(InputError, match='all in the space "R"'):
        SteadyModel(form, fd.Function(fd.FunctionSpace(mesh, "R", 0)), log_k)
