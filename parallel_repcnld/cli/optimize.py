"""The optimize command: the survey alone, as a first look at a posterior."""

import argparse
import json
import reprlib
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.cli.arguments import overrides
from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import entry_at
from parallel_repcnld.parallel.progress import Reporter
from parallel_repcnld.parallel.setup import set_up
from parallel_repcnld.parallel.stages.surveying import Surveyor
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.sampling.modes import Mode, laplace_weights
from parallel_repcnld.sampling.survey.rounds import Survey
from parallel_repcnld.sampling.warmup.announcing import survey_line

# A first look is not cut short by a config that asks for little warm-up.
LEAST_WARMUP = 1000
ROWS_SHOWN = 20


def optimize(options: argparse.Namespace) -> int:
    world = MPI.COMM_WORLD
    config = load_config(options.problem, overrides(options), options.paper)
    config = replace(config, sampler=config.sampler.model_copy(update={"chains": "auto"}))
    setup = set_up(world, config, make_problem(config, world), None)
    warmup = max(config.sampler.warmup, LEAST_WARMUP)
    setup = replace(setup, plan=setup.plan.changed(warmup=warmup, pooled_chains=1))
    survey, ledger = Survey(), Ledger()
    with np.errstate(all="ignore"):
        Surveyor(world, setup, survey, ledger, Reporter()).work(lambda: False, lambda: False)
    modes, closing, _ = survey.close(setup.plan.survey)
    if not modes:
        raise InputError(
            "No descent reached a mode, as the model fails wherever it was tried. Check it with "
            "the evaluate command, or set sampler.start."
        )
    prior = setup.prior
    found = [_describe(*each, prior) for each in zip(modes, laplace_weights(modes), strict=True)]
    fixed = (
        {name: each.tolist() for name, each in prior.fixed.by_name().items()} if prior.fixed else {}
    )
    if world.rank == 0 and options.json:
        whole: dict[str, Any] = {
            "modes": found,
            "descents": closing.descents,
            "still_finding_modes": closing.is_open,
        }
        if prior.variables:
            whole["names"] = [
                entry_at(prior.variables, each)[0] for each in range(prior.model_size)
            ]
        print(json.dumps(whole | ({"fixed": fixed} if fixed else {})))
    elif world.rank == 0:
        texts = (_as_text(number, mode, prior) for number, mode in enumerate(found))
        held = [f"fixed: {name} = {reprlib.repr(value)}" for name, value in fixed.items()]
        print("\n".join([survey_line(closing, modes), *held]), *texts, sep="\n\n")
    return 0


def _describe(mode: Mode, weight: float, prior: Prior) -> dict[str, Any]:
    """As in a result, `xi` is what the model is given."""
    size, xi, sd = (
        prior.model_size,
        prior.colour(mode.fit.mean),
        prior.standard_deviations(*mode.fit),
    )
    found = {
        "xi": xi[:size].tolist(),
        "energy": mode.energy,
        "sd": sd[:size].tolist(),
        "weight": float(weight),
    }
    if size < prior.size:
        levels = {"value": xi[size:].tolist(), "sd": sd[size:].tolist()}
        found["noise_sd"] = {**levels, "groups": prior.variables[-1].labels}
    return found


def _as_text(number: int, mode: dict[str, Any], prior: Prior) -> str:
    noise = mode.get("noise_sd", {"value": [], "sd": []})
    values, sds = mode["xi"] + noise["value"], mode["sd"] + noise["sd"]
    # A field's many coefficients must not crowd out the numbers that have a meaning of their own.
    named = [
        range(each.start, each.start + each.size)
        for each in prior.variables
        if each.kind != "field"
    ]
    wanted = dict.fromkeys(chain(*(each[:ROWS_SHOWN] for each in named)))
    others = (index for index in range(prior.size) if index not in wanted)
    shown = sorted([*wanted, *islice(others, max(ROWS_SHOWN - len(wanted), 0))])
    rows = [f"mode {number + 1}: energy {mode['energy']:.6g}, weight {mode['weight']:.3g}"]
    for index in shown:
        (name, units), value, sd = entry_at(prior.variables, index), values[index], sds[index]
        rows.append(f"  {name} = {value:.{_digits(value, sd)}g} ± {sd:.2g} {units or ''}".rstrip())
    if len(shown) < prior.size:
        rows.append(f"  and {prior.size - len(shown)} more, which --json gives")
    return "\n".join(rows)


def _digits(value: float, sd: float) -> int:
    return int(np.clip(np.ceil(np.log10(abs(value) / max(sd, 1e-300) + 1)) + 2, 3, 17))
