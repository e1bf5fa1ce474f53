"""The optimize command: the survey alone, as a first look at a posterior."""

import argparse
import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.cli.arguments import overrides
from parallel_repcnld.cli.error_bars import error_bars
from parallel_repcnld.cli.fits import SO_FAR, add_fields, as_record, as_text, energy_of, point
from parallel_repcnld.cli.heartbeat import heartbeat
from parallel_repcnld.cli.picture_files import Files
from parallel_repcnld.cli.pictures import states_of
from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import EXIT_UNFINISHED, InputError
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.state import State
from parallel_repcnld.parallel.farm.farm import Farm
from parallel_repcnld.parallel.messages import wait_for_all
from parallel_repcnld.parallel.progress import Reporter
from parallel_repcnld.parallel.setup import Setup, check_adjoints, set_up
from parallel_repcnld.parallel.stages.surveying import Surveying
from parallel_repcnld.parallel.stopping.signals import StopRequest
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.sampling.modes import Mode
from parallel_repcnld.sampling.survey.rounds import Survey
from parallel_repcnld.sampling.warmup.announcing import survey_line

# A first look is not cut short by a config that asks for little warm-up.
LEAST_WARMUP = 1000
# Without a wall time: the whole look, the least of it for the search, and a descent that is costly.
LOOKING_SECONDS, SEARCHING_SECONDS, COSTLY_SECONDS = 8.0, 3.0, 0.25
SAVING_SECONDS = 1.0
MODES_DRAWN = 4


def optimize(options: argparse.Namespace) -> int:
    world, survey = MPI.COMM_WORLD, Survey()
    with (
        StopRequest() as stop,
        heartbeat("building the models", world.rank == 0) as reporter,
        np.errstate(all="ignore"),
    ):
        setup = _set_up(world, options)
        files = Files(options.files, setup.config.output.path, "fit") if world.rank == 0 else None
        stop.listen()
        is_stopped = _search(setup, survey, stop, reporter, files)
        best = survey.best[1] if survey.best else setup.start
        modes, closing, _ = survey.close(setup.plan.survey)
        if not (modes or is_stopped):
            raise InputError(
                "No descent reached a mode, as the model fails wherever it was tried. Look at it "
                "with the check command, or set sampler.start."
            )
        reporter.doing("drawing")
        if setup.holds_first_replica:
            fits = _solved(setup, modes, best if is_stopped or closing.is_cut else None)
            sds = error_bars(modes, setup.potentials(Ledger())["fine"], may_solve=not is_stopped)
            constants = setup.problem.constants(setup.models["fine"].abilities)
        if files:
            whole = as_record(setup, modes, sds, closing, fits)
            _save(files, whole)
            if setup.prior.fields:
                add_fields(whole, setup.prior, constants)
                _save(files, whole)
            text = as_text(survey_line(closing._replace(is_cut=False), modes), whole, setup.prior)
            print(json.dumps(whole) if options.json else text, flush=True)
            _draw(files, setup, constants, fits)
            if files.written and not options.json:
                print(f"\nwrote {', '.join(files.written)}", flush=True)
        wait_for_all(world)
    return EXIT_UNFINISHED if is_stopped else 0


def _set_up(world: MPI.Intracomm, options: argparse.Namespace) -> Setup:
    config = load_config(options.problem, overrides(options), options.paper)
    config = replace(config, sampler=config.sampler.model_copy(update={"chains": "auto"}))
    setup = set_up(world, config, make_problem(config, world), None)
    check_adjoints(setup)
    warmup = max(config.sampler.warmup, LEAST_WARMUP)
    # The first descent may be the only one, so it begins near the start.
    changes = {"pooled_chains": 1, "is_thorough": False, "spreads_starts": False}
    return replace(setup, plan=setup.plan.changed(warmup=warmup, **changes))


def _search(
    setup: Setup, survey: Survey, stop: StopRequest, reporter: Reporter, files: Files | None
) -> bool:
    """Tells whether a signal or the wall time has stopped it."""
    world, wall, began = MPI.COMM_WORLD, setup.config.output.wall_seconds, stop.seconds
    saved, saved_at = None, began
    # Their dips are countless, and a look at all of them would never end.
    has_regions = any(each.softenings for each in setup.models.values())

    def is_overdue() -> bool:
        nonlocal saved, saved_at
        # Also on the way, as a launcher may kill its ranks a second after the signal.
        if files and survey.best is not saved and stop.is_past(saved_at + SAVING_SECONDS):
            saved, saved_at = survey.best, stop.seconds
            assert saved is not None
            xi = setup.prior.colour(saved[1])
            _save(files, {"modes": [], "best_so_far": point(setup.prior, xi, saved[0])})
        earned = COSTLY_SECONDS * (survey.coarse.descents + survey.fine.descents)
        end = max(LOOKING_SECONDS, began + SEARCHING_SECONDS, began + earned)
        return wall is None and has_regions and stop.is_past(end)

    farm = Farm(world, setup, stop, reporter, Ledger())
    if is_stopped := not Surveying(world, setup, survey).work(farm, is_overdue):
        survey.hurry(setup.plan.survey)
    return is_stopped


def _solved(setup: Setup, modes: list[Mode], unfinished: Array | None) -> dict[str, State]:
    """The fits to draw, by their titles. One that is `unfinished` must beat every mode."""
    fine = setup.potentials(Ledger())["fine"]
    places = {} if unfinished is None else {SO_FAR: unfinished}
    places |= {f"mode {n}": each.fit.mean for n, each in enumerate(modes[:MODES_DRAWN], 1)}
    fits = {title: fine.with_value(fine.state_at(each)) for title, each in places.items()}
    if SO_FAR in fits and not all(energy_of(fits[SO_FAR]) < each.energy - 1 for each in modes):
        del fits[SO_FAR]
    return fits


def _save(files: Files, whole: dict[str, Any]) -> None:
    files.write(".json", json.dumps(whole).encode())


def _draw(
    files: Files, setup: Setup, constants: dict[str, Labelled], fits: dict[str, State]
) -> None:
    solved = {title: each for title, each in fits.items() if math.isfinite(energy_of(each))}
    if not solved:
        return
    xi = np.array([each.xi for each in solved.values()])
    outputs = np.array([each.known["fine"].output for each in solved.values()])
    states = states_of(setup.problem, setup.prior, constants, list(solved), xi, outputs)
    files.draw(states)
    files.write_fields(states)
