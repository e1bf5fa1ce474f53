"""The problem that a control file, or a command with its templates and instructions, describes."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld.config.models import ProgramModel
from parallel_repcnld.config.priors import is_field, size_of
from parallel_repcnld.config.schema import Config
from parallel_repcnld.config.sections import Parameters, Prior
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.correlated import root_of
from parallel_repcnld.inputs.pest.control import Control
from parallel_repcnld.problems.fields import points_of
from parallel_repcnld.problems.noise import make_likelihood
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.problems.program import data
from parallel_repcnld.problems.program.interface import Interface
from parallel_repcnld.problems.program.priors import CasePrior
from parallel_repcnld.problems.program.program import Patience, Program, Roles
from parallel_repcnld.problems.readings import Readings
from parallel_repcnld.runtime import problem_warnings

USUAL_TRIES = 3
MOST_NAMED = 12


def make(config: Config, model: ProgramModel, readings: Readings | None, speaks: bool) -> Problem:
    control = Control(Path(model.pest)) if model.pest else None
    interface, noise, correlations = Interface(model, control), config.data, []
    values: Any = np.asarray
    if control:
        if config.prior != Prior():
            raise InputError(
                "A control file has no use for [prior]. Change its own in [parameters]."
            )
        prior = CasePrior(control, config.parameters.entries)
        names, values, description = list(control.parameters), prior.values, prior.description()
        config = replace(config, parameters=Parameters.model_construct(None, **prior.entries))
        where = f"The parcov of {control.path.name}"
        correlations = [(each, root_of(matrix, where)) for each, matrix in prior.correlations]
        interface.check_observations({e.name: e.place for e in control.observations.values()})
        weighted = data.of_control(control, noise)
        readings, noise = _in_place_of(weighted, readings, config, interface, control)
    elif readings:
        names, description, known = _names(config, interface), "", list(interface.observations)
        readings = data.with_names(readings, noise, known, known)
    else:
        raise InputError("A program predicts readings, and [data] has none. Set data.file.")
    interface.check_parameters(
        dict.fromkeys(names), control.path.name if control else "[parameters]"
    )
    roles = _roles(model, control, interface, readings)
    _remark(control, interface, names, roles, speaks)
    given = interface, names, values, roles, _patience(model, control), Path(config.output.path)

    def factory(comm: Any, fidelity: str) -> Program | None:
        if fidelity == "coarse":
            return None
        program: Any = Program(comm, *given)
        program.description = description
        return program

    return Problem(
        Path(model.pest or interface.commands[0].split()[0]).name,
        config,
        factory,
        make_likelihood(readings, noise),
        readings.sensors,
        may_have_coarse=False,
        unknowns=1,
        readings=readings,
        correlations=correlations,
    )


def _in_place_of(
    weighted: Readings,
    given: Readings | None,
    config: Config,
    interface: Interface,
    control: Control,
) -> tuple[Readings, Any]:
    """Readings in [data] replace the control file's, and keep its noise unless they have some."""
    if given is None:
        return data.with_obscov(control, weighted, config.data)
    known, usual = list(interface.observations), list(weighted.places)
    given = data.with_names(given, config.data, known, usual)
    if given.columns["name"].tolist() == usual and given.noise_sd is None:
        return data.with_obscov(control, replace(weighted, values=given.values), config.data)
    return given, config.data


def _names(config: Config, interface: Interface) -> list[str]:
    """Entry i of a vector or a field is name[i], from 0, or else name_i."""
    if not (entries := config.parameters.entries):
        raise InputError(
            "A program's parameters need priors. Under [parameters], list each that its templates "
            f"name, such as {next(iter(interface.widths), 'k')}."
        )
    names = []
    for name, entry in ((name.lower(), entry) for name, entry in entries.items()):
        if (size := len(points_of(name, entry)) if is_field(entry) else size_of(entry)) is None:
            names.append(name)
        for index in range(size or 0):
            is_joined = f"{name}_{index}" in interface.widths
            names.append(f"{name}_{index}" if is_joined else f"{name}[{index}]")
    return names


def _roles(
    model: ProgramModel, control: Control | None, interface: Interface, readings: Readings
) -> Roles:
    read = readings.columns["name"].tolist()
    interface.check_observations(dict(zip(read, readings.places, strict=True)))
    forecasts = [each.lower() for each in model.forecasts]
    forecasts = list(dict.fromkeys(forecasts + (control.forecasts() if control else [])))
    for name in (each for each in forecasts if each not in interface.observations):
        raise InputError(
            f"The forecast {name} is no observation. {nearest(name, interface.observations)}"
        )
    fitted = set(read) - set(forecasts)
    others = [name for name in interface.observations if name not in fitted]

    def labels(names: list[str]) -> list[str]:
        """PEST lets an observation have the name of a parameter, and a result does not."""
        return [f"{each}_observed" if each in interface.widths else each for each in names]

    return Roles(
        read, others, labels(others), labels(forecasts), data.limits(readings, control is not None)
    )


def _patience(model: ProgramModel, control: Control | None) -> Patience:
    if not control:
        return Patience(USUAL_TRIES, model.timeout)
    seconds = 60 * control.positive("overdue_giveup_minutes", math.inf)
    tries = math.ceil(control.positive("max_run_fail", USUAL_TRIES))
    return Patience(tries, model.timeout or (seconds if seconds < 1e9 else None))


def _remark(
    control: Control | None, interface: Interface, names: list[str], roles: Roles, speaks: bool
) -> None:
    notes, parents = [], {each.parent for each in control.parameters.values()} if control else ()
    if control and control.unused:
        notes.append(f"not used from {control.path.name}: {', '.join(control.unused)}")
    if count := int(np.isfinite(roles.limits).sum()):
        notes.append(f"{count:,} readings are inequalities, by the names of their groups")
    for note in notes if speaks else ():
        print(f"note: {note}", file=sys.stderr, flush=True)
    if idle := [each for each in names if each not in interface.widths and each not in parents]:
        more = f" and {len(idle) - MOST_NAMED:,} more" * (len(idle) > MOST_NAMED)
        problem_warnings.warn(
            f"No template names {', '.join(idle[:MOST_NAMED])}{more}, so the program never sees "
            "that. Check the templates."
        )
