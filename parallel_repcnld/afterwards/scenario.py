"""The other model: its config, which borrows from the run's, and its problem on the farm."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.afterwards.moved_fields import with_run_s_fields
from parallel_repcnld.arrays import Array, in_parts, real, unmasked
from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.models import FactoryModel
from parallel_repcnld.config.presets import Settings
from parallel_repcnld.config.schema import Config
from parallel_repcnld.config.sections import Data, Prior, Sampler
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.abilities import Abilities
from parallel_repcnld.inference.noise.likelihood import GivenPotential
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.problems import factory
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.problems.readings import Readings
from parallel_repcnld.storage.result import Result

Source = str | Path | Callable[..., Any] | None
PREDICTION, POTENTIAL = "prediction", "potential"


def run_s_settings(result: Result) -> Settings:
    """Those that pose its problem. A field's points are as the result holds them."""
    sections = "model", "parameters", "prior", "data", "solver"
    settings = {name: dict(result.config[name]) for name in sections if name in result.config}
    entries = settings.get("parameters", {})
    for each in (e for e in result.contents.fields if not e.is_on_mesh and e.name in entries):
        kept = {key: value for key, value in entries[each.name].items() if key != "volumes"}
        entries[each.name] = kept | {"points": each.points.tolist()}
    return settings


def scenario_config(result: Result, source: Source, overrides: Mapping[str, Any]) -> Config:
    own = run_s_settings(result)
    if callable(source):
        config = load_config(_for_factory(own, source), overrides)
    elif source is None:
        if str(overrides.get("model.factory", own["model"].get("factory"))).startswith("python:"):
            raise InputError(
                f"{result.path} was made from a Python function, which no file names. Give that "
                "factory to predict(), or a config that names it."
            )
        config = load_config(own, overrides)
    else:
        changes = {k: v for k, v in overrides.items() if k.startswith(("parameters.", "prior."))}
        others = {key: value for key, value in overrides.items() if key not in changes}
        config = load_config(source, others)
        has_own = config.parameters.entries or config.prior != Prior()
        if not (has_own or getattr(config.model, "pest", None) or _is_default(own)):
            parts = ((name, own.get(name, {})) for name in ("parameters", "prior"))
            others |= {f"{name}.{key}": each for name, part in parts for key, each in part.items()}
        config = load_config(source, others, changes=changes)
    seed = config.sampler.seed if "seed" in config.given else result.config["sampler"]["seed"]
    sampler = Sampler(method="pcnld", chains="auto", survey=False, seed=seed)
    return replace(config, sampler=sampler, parallel=type(config.parallel)())


def _is_default(own: Settings) -> bool:
    return not own.get("parameters") and Prior(**own.get("prior", {})) == Prior()


def _for_factory(own: Settings, function: Callable[..., Any]) -> Settings:
    """It gets those of the run's options, sensors and columns that it has an argument for."""
    takes = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    options = own["model"].items() if "factory" in own["model"] else ()
    model = {key: each for key, each in options if key in takes or takes_any}
    model["factory"] = f"python:{getattr(function, '__name__', 'build')}"
    has_data = own["data"].get("file") and takes.keys() & {"sensors", "columns"}
    return {**own, "model": model, "data": own["data"] if has_data else {}}


def pose(
    result: Result, config: Config, comm: Any, source: Source, sensors: Readings | None
) -> tuple[Problem, Problem]:
    """As it is stated, and as the farm solves it: with its predictions among its quantities."""
    function = source if callable(source) else None
    if isinstance(config.model, FactoryModel):
        function = function or factory.load_factory(config.model.factory)
        takes = inspect.signature(function).parameters.keys() & {"sensors", "columns"}
        if sensors and "sensors" not in takes:
            raise InputError(
                f"The factory {os.path.basename(config.model.factory)} has no argument sensors. "
                "Give it one, or let a factory of your own place them."
            )
        if sensors or not takes:  # then no data file need be there still
            config = replace(config, data=Data())
    elif sensors:
        raise InputError("Only a factory takes other sensors. Change this model's keys with --set.")
    if sensors or not (
        config.data.noise_sd or config.data.noise_covariance or "pest" in dict(config.model)
    ):
        has_data = sensors or config.data.values or config.data.file
        config = replace(
            config, data=config.data.model_copy(update={"noise_sd": 1.0} if has_data else {})
        )
    if sensors and isinstance(config.model, FactoryModel):
        stated = factory.make(config, config.model, sensors, function)
    else:
        stated = make_problem(config, comm, function)

    def build(comm: Any, fidelity: str) -> Abilities:
        return _as_quantities(Abilities.of(stated.build(comm, fidelity)), result.observations > 0)

    solved = replace(stated, factory=build, likelihood=GivenPotential(), readings=None)
    return stated, with_run_s_fields(replace(solved, may_have_coarse=False), result)


def _as_quantities(model: Abilities, had_readings: bool) -> Abilities:
    """No data say how many predictions there are, and a quantity may have any shape."""
    predicts = model.predict and (had_readings or not model.potential)
    name, solve = (PREDICTION, model.predict) if predicts else (POTENTIAL, model.potential)
    if not (solve or model.quantities):
        raise InputError(
            f"The model, a {type(model.model).__name__}, has no predict(xi). Have the factory "
            'return one that has, for the fidelity "fine".'
        )
    latest: dict[str, Array] = {}

    def potential(argument: Array) -> float:
        if solve is None:
            return 0.0
        found = unmasked(solve(argument))
        found = in_parts(found) if found.dtype.kind == "c" else real(found)
        latest[name] = found.ravel() if predicts else found.reshape(())
        return 0.0 if np.isfinite(found).any() or not found.size else float(found.flat[0])

    def quantities(argument: Array) -> dict[str, Any]:
        own = dict(model.quantities(argument)) if model.quantities else {}
        own = {f"{key}_quantity" if key in latest else key: each for key, each in own.items()}
        return {key: each for key, each in latest.items() if each.size} | own

    absent: Any = dict.fromkeys(
        ("predict", "pullback", "gradient", "pullback_many", "whole_jacobian")
    )
    program = model.program._replace(remembers=lambda _: False)
    return model._replace(potential=potential, quantities=quantities, program=program, **absent)


def places_of(stated: Problem, model: Abilities, count: int) -> Sensors | None:
    """Of the predictions. The data's come first, as a model may count time in another unit."""
    data, own = (
        e if e and len(e.points) == count else None for e in (stated.sensors, model.sensors)
    )
    return data if data and (not own or np.array_equal(data.points, own.points)) else own
