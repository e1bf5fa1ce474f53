"""Makes the problem that a config describes. Firedrake is imported only if it is needed."""

from collections.abc import Callable
from typing import Any

from parallel_repcnld.config import models
from parallel_repcnld.config.schema import Config
from parallel_repcnld.firedrake_import import import_firedrake
from parallel_repcnld.problems import factory, mixture
from parallel_repcnld.problems.problem import Problem


def make_problem(config: Config, comm: Any, function: Callable[..., Any] | None = None) -> Problem:
    """Collective over `comm`, which solves for synthetic data. `function` is a ready factory."""
    model = config.model
    if isinstance(model, models.FactoryModel):
        return factory.make(config, model, function)
    if isinstance(model, models.MixtureModel):
        return mixture.make(config, model)
    import_firedrake()
    from parallel_repcnld.problems import initial_center, permeability

    if isinstance(model, models.InitialCenterModel):
        return initial_center.make(config, model)
    return permeability.make(config, model, comm)
