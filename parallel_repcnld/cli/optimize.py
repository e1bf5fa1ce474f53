"""The optimize command: the survey alone, as a first look at a posterior."""

import argparse
import json
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.cli.arguments import overrides
from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.prior import GaussianPrior
from parallel_repcnld.parallel.setup import set_up
from parallel_repcnld.parallel.surveying import Surveyor
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.sampling.modes import Mode, laplace_weights
from parallel_repcnld.sampling.survey.account import survey_line
from parallel_repcnld.sampling.survey.rounds import Survey

# A first look is not cut short by a config that asks for little warm-up.
LEAST_WARMUP = 1000
ROWS_SHOWN = 20


def optimize(options: argparse.Namespace) -> int:
    world = MPI.COMM_WORLD
    config = load_config(options.problem, overrides(options), options.paper)
    config = replace(config, sampler=config.sampler.model_copy(update={"chains": "auto"}))
    setup = set_up(world, config, make_problem(config, world), None)
    setup = replace(setup, plan=replace(setup.plan, warmup=max(setup.plan.warmup, LEAST_WARMUP)))
    survey, ledger = Survey(), Ledger()
    with np.errstate(all="ignore"):
        Surveyor(world, setup, survey, ledger).work(lambda: False, lambda: False)
    modes, closing = survey.close()
    if not modes:
        raise InputError(
            "No descent reached a mode, as the model fails wherever it was tried. Check it with "
            "the evaluate command, or set sampler.start."
        )
    found = [
        _describe(*each, setup.prior) for each in zip(modes, laplace_weights(modes), strict=True)
    ]
    if world.rank == 0 and options.json:
        print(
            json.dumps(
                {
                    "modes": found,
                    "descents": closing.descents,
                    "still_finding_modes": closing.is_open,
                }
            )
        )
    elif world.rank == 0:
        print(
            survey_line(closing, modes), *(_as_text(*each) for each in enumerate(found)), sep="\n\n"
        )
    return 0


def _describe(mode: Mode, weight: float, prior: GaussianPrior) -> dict[str, Any]:
    centre, directions, scales = mode.fit
    return {
        "xi": prior.colour(centre).tolist(),
        "energy": mode.energy,
        "sd": prior.standard_deviations(centre, directions, scales).tolist(),
        "weight": float(weight),
    }


def _as_text(number: int, mode: dict[str, Any]) -> str:
    rows = [
        f"  xi[{index}] = {value:.{_digits(value, sd)}g} ± {sd:.2g}"
        for index, (value, sd) in enumerate(zip(mode["xi"][:ROWS_SHOWN], mode["sd"], strict=False))
    ]
    more = [f"  and {len(mode['xi']) - ROWS_SHOWN} more, which --json gives"] * (
        len(mode["xi"]) > ROWS_SHOWN
    )
    return "\n".join(
        [f"mode {number}: energy {mode['energy']:.6g}, weight {mode['weight']:.3g}", *rows, *more]
    )


def _digits(value: float, sd: float) -> int:
    return int(np.clip(np.ceil(np.log10(abs(value) / max(sd, 1e-300) + 1)) + 2, 3, 17))
