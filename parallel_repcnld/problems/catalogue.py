"""Makes the problem that a config describes. Firedrake is imported only if it is needed."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from parallel_repcnld.config import models
from parallel_repcnld.config.priors import is_fixed
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.problems import factory, mixture
from parallel_repcnld.problems.data import load_readings
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.problems.program import posing
from parallel_repcnld.problems.um_bridge import remote_model
from parallel_repcnld.runtime.firedrake_import import import_firedrake


def make_problem(config: Config, comm: Any, function: Callable[..., Any] | None = None) -> Problem:
    """Collective over `comm`, which solves for synthetic data. `function` is a ready factory."""
    model = config.model
    if isinstance(model, models.MixtureModel):
        return mixture.make(config, model)
    readings = load_readings(config.data)
    for note in readings.notes if readings and comm.rank == 0 else []:
        print(f"note: {note}", file=sys.stderr, flush=True)
    if isinstance(model, models.FactoryModel):
        return factory.make(config, model, readings, function)
    if readings and readings.imaginary is not None:
        raise InputError(
            "The readings are complex, and this model predicts real ones. Give a real reading "
            "for each of its predictions."
        )
    if isinstance(model, models.ProgramModel):
        return posing.make(config, model, readings, speaks=comm.rank == 0)
    if isinstance(model, models.ServerModel):
        return replace(remote_model.make(config, model, readings), readings=readings)
    import_firedrake()
    from parallel_repcnld.problems import initial_center, permeability

    if isinstance(model, models.InitialCenterModel):
        return replace(initial_center.make(config, model, readings), readings=readings)
    if readings is None and any(map(is_fixed, config.parameters.entries.values())):
        raise InputError(
            "Synthetic data are drawn from the prior of every weight, so none can be fixed. "
            "Lower model.modes, or give data."
        )
    return replace(permeability.make(config, model, readings, comm), readings=readings)
