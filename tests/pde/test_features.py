"""Each kind of unknown, reading and time step, against its closed form and by the Taylor test."""

import firedrake as fd
import numpy as np
import pde_cases
import pytest
from mpi4py import MPI
from pde_cases import CASES, COMMUNICATORS, POINTS, assert_case, halves, square

from parallel_repcnld import InputError
from parallel_repcnld.pde import (
    BoundaryField,
    MaternField,
    Scalars,
    Sensors,
    SteadyModel,
    TransientModel,
)

SELF = MPI.COMM_SELF


@pytest.mark.parametrize("comm", COMMUNICATORS)
@pytest.mark.parametrize("build", CASES)
def test_closed_form_and_gradient(build, comm):
    assert_case(build(comm))


@pytest.mark.parametrize("solver", ["mumps", "cg", "gamg"])
def test_a_null_space_with_any_solver(solver):
    model, xi, expected, _ = pde_cases.floating_slab(SELF)
    gradient = model.pullback(xi, np.cos(np.arange(4)))
    model.use_solver(solver)
    assert model.predict(xi) == pytest.approx(expected, rel=1e-8)
    assert model.pullback(xi, np.cos(np.arange(4))) == pytest.approx(gradient, rel=1e-8)


def test_several_unknowns_are_told_apart():
    mesh, space, u, v = square(SELF)
    rates = Scalars(mesh, ["head", "inflow"], units=["m", None])
    log_k, source = (
        MaternField(mesh, 3, lengths=1, name="log_k"),
        BoundaryField(mesh, 2, 2, lengths=1),
    )
    form = fd.exp(log_k.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    model = SteadyModel(
        form - source.function * v * fd.ds(2),
        u,
        [rates, log_k, source],
        Sensors(POINTS),
        bcs=fd.DirichletBC(space, 0.0, 1),
        observed=rates["head"] + rates["inflow"] * u,
    )
    assert model.blocks == [
        *[("head", 1, "scalars"), ("inflow", 1, "scalars")],
        *[("log_k", 3, "field"), ("field", 2, "field")],
    ]
    assert model.units == {"head": "m"}
    constants = model.report_constants()
    assert [constants[f"{name}__offset"][1].item() for name in ("log_k", "field")] == [2, 5]
    assert constants["log_k__field_modes"][0] == (
        "log_k__grid_x",
        "log_k__grid_y",
        "log_k__parameter",
    )
    assert constants["field__field_modes"][1].shape == (2, 96, 2)
    assert constants["mesh_points"][0] == ("vertex", "axis")


def test_mistakes_are_named():
    mesh, space, u, v = square(SELF)
    log_k, sensors, constant = halves(mesh, "k"), Sensors(POINTS), fd.Constant(0.0)
    form = fd.exp(log_k.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    wall, level = fd.DirichletBC(space, constant, 1), fd.VectorSpaceBasis(constant=True, comm=SELF)

    def steady(unknown=log_k, sensors=sensors, **options):
        return lambda: SteadyModel(form, u, unknown, sensors, bcs=wall, **options)

    def transient(**options):
        return lambda: TransientModel(form, u, log_k, Sensors(POINTS, [1, 2]), **options)

    for message, build in {
        "Two unknowns are named": steady([log_k, Scalars(mesh, ["k"])]),
        "Unknown 2's .function is in neither": steady([log_k, Scalars(mesh, 1)]),
        "cannot be named": lambda: Scalars(mesh, ["<b>"]),
        "The names are: a, b": lambda: Scalars(mesh, ["a", "b"])["c"],
        "lists 1 readings for 2 sensors": steady(observed=[u]),
        "integral with no test": steady(observed=u * v * fd.dx),
        "neither the state nor an unknown": steady(observed=constant),
        "is in experiment 2": steady(
            sensors=sensors.in_experiments([0, 2]), experiments={constant: [1, 2]}
        ),
        "experiment numbers": lambda: sensors.in_experiments(["a", "b"]),
        "stands nowhere": steady(experiments={fd.Constant(0.0): [1, 2]}),
        "values of that shape": steady(experiments={constant: [[1, 2]]}),
        "not zero where a DirichletBC holds": steady(nullspace=level),
        "not in the operator's null space": transient(time_step=1, nullspace=level),
        "either time_step, or times": transient(),
        "The time 2 of observation 2": transient(times=[0.5, 1.5]),
        "is not one of": transient(time_step=1, scheme="leapfrog"),
        "needs inertia": transient(time_step=1, initial_velocity=1),
    }.items():
        with pytest.raises(InputError, match=message):
            build()
