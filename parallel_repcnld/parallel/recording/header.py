"""What a result file says about its run."""

import json
import platform
import re
import sys
from importlib import metadata
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.arrays import Labelled
from parallel_repcnld.config.render import render
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.parallel import layout as layouts
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.runtime import problem_warnings
from parallel_repcnld.sampling.plan import decisions_of
from parallel_repcnld.storage.contents import Contents, Header
from parallel_repcnld.version import __version__

LIBRARIES = ("numpy", "scipy", "mpi4py", "h5py", "petsc4py", "firedrake")


def changing_attributes(setup: Setup, ranks: int) -> dict[str, str | int | float]:
    """Those that a resumed run may bring up to date."""
    versions = {"parallel-repcnld": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in LIBRARIES if name in sys.modules}
    versions["mpi"] = MPI.Get_library_version().split(",")[0].strip("\0 \n")
    # A model may have been made before the run, and then brings its own.
    warned = [text for model in setup.models.values() for text in model.abilities.warnings]
    forecasts = setup.models["fine"].abilities.program.forecasts
    return {
        "warnings": json.dumps(list(dict.fromkeys(problem_warnings.so_far() + warned))),
        "config": render(setup.config, is_brief=True),
        "versions": json.dumps(versions),
        "layout": "\n".join(layouts.describe(setup.layout, setup.plan.fidelities, setup.chains)),
        "ranks": ranks,
        **({"forecasts": json.dumps(forecasts)} if forecasts else {}),
    }


def make_header(setup: Setup, contents: Contents, constants: dict[str, Labelled]) -> Header:
    attributes: dict[str, str | int | float] = {
        "problem": setup.problem.name,
        "plan": json.dumps(decisions_of(setup.plan)),
        "fine_stands_in": 1,  # where the coarse model has no value; not so in earlier releases
        "inference_library": "parallel-repcnld",
    }
    observed, about = observed_data(setup.problem)
    if about:
        attributes["readings"] = json.dumps(about)
        constants = {**_gaussian_prior(setup, contents), **constants}
    return Header(
        setup.chains, len(setup.plan.fidelities), contents, attributes, observed, constants
    )


def observed_data(problem: Problem) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The readings as a result holds them, and what it says about them."""
    observed = _observed(problem)
    if not isinstance(likelihood := problem.likelihood, ReadingsLikelihood):
        return observed, {}
    about: dict[str, Any] = {"noise": likelihood.description()}
    if (readings := problem.readings) is not None:
        stored = {_column_key(place, name): name for place, name in enumerate(readings.columns)}
        observed |= {
            key: (("observation",), readings.columns[name]) for key, name in stored.items()
        }
        about |= {"name": readings.name, "units": dict(readings.units), "columns": stored}
    return observed, about


def _observed(problem: Problem) -> dict[str, Labelled]:
    observed: dict[str, Labelled] = {}
    if isinstance(likelihood := problem.likelihood, ReadingsLikelihood):
        observed["values"] = ("observation",), likelihood.values
        observed["noise_sd"] = ("observation",), likelihood.noise_sd
        if levels := likelihood.levels:
            observed["noise_level"] = ("observation",), levels.index
            factors = likelihood.standard_deviations(np.ones(levels.size))
            observed["noise_factor"] = ("observation",), factors
    if (readings := problem.readings) is not None and len(set(readings.groups)) > 1:
        observed["groups"] = ("observation",), readings.groups
    if (sensors := problem.sensors) is not None:
        if sensors.points.size:
            observed["points"] = ("observation", "axis"), sensors.points
        if sensors.times is not None:
            observed["times"] = ("observation",), sensors.times
    source = problem.readings or sensors
    if source is not None and source.places is not None and problem.config.data.values is None:
        observed["places"] = ("observation",), np.array(source.places)
    return observed


def _column_key(place: int, name: str) -> str:
    return (
        f"column_{name}" if re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII) else f"column_{place}"
    )


def _gaussian_prior(setup: Setup, contents: Contents) -> dict[str, Labelled]:
    """Of each entry of posterior/xi, where no variable gives it a prior by name."""
    prior, kept = setup.prior, contents.kept[contents.among_kept(0, contents.parameters)]
    if sum(each.size for each in prior.variables) == prior.size:
        return {}
    sd = prior.factor[kept] if prior.factor.ndim < 2 else np.linalg.norm(prior.factor[kept], axis=1)
    return {
        "prior_mean": (("kept_parameter",), prior.mean[kept]),
        "prior_sd": (("kept_parameter",), sd),
    }
