"""The optimize command: the survey alone, as a first look at a posterior."""

import argparse
import json
import math
import reprlib
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.analysis.wording import strict
from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.cli.arguments import overrides
from parallel_repcnld.cli.heartbeat import heartbeat
from parallel_repcnld.cli.pictures import Files, states_of
from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import EXIT_UNFINISHED, InputError
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import entry_at
from parallel_repcnld.inference.state import State
from parallel_repcnld.parallel.messages import wait_for_all
from parallel_repcnld.parallel.progress import Reporter
from parallel_repcnld.parallel.setup import Setup, set_up
from parallel_repcnld.parallel.stages.surveying import Surveyor
from parallel_repcnld.parallel.stopping.signals import StopRequest
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.sampling.modes import Mode, laplace_weights
from parallel_repcnld.sampling.survey.rounds import Closing, Survey
from parallel_repcnld.sampling.warmup.announcing import survey_line

# A first look is not cut short by a config that asks for little warm-up.
LEAST_WARMUP = 1000
# Without a wall time, descents that take longer than the second are made only for the first.
LOOKING_SECONDS, COSTLY_SECONDS = 5.0, 0.25
SAVING_SECONDS = 1.0
MODES_DRAWN = 4
ROWS_SHOWN = 20
SO_FAR = "best fit so far"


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
            constants = setup.problem.constants(setup.models["fine"].model)
        if files:
            whole = _whole(setup, modes, closing, fits)
            _save(files, whole)
            if setup.prior.fields:
                _add_fields(whole, setup.prior, constants)
                _save(files, whole)
            text = _as_text(survey_line(closing._replace(is_cut=False), modes), whole, setup.prior)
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

    def is_stopped() -> bool:
        return stop.is_signalled or stop.is_past(wall)

    def is_late() -> bool:
        allowed = max(
            LOOKING_SECONDS, COSTLY_SECONDS * (survey.coarse.descents + survey.fine.descents)
        )
        has_mode = bool(survey.fine.modes or (survey.coarse.modes and not survey.is_hurried))
        return wall is None and has_mode and stop.is_past(began + allowed)

    def must_stop() -> bool:
        nonlocal saved, saved_at
        # Also on the way, as a launcher may kill its ranks a second after the signal.
        if files and survey.best is not saved and stop.is_past(saved_at + SAVING_SECONDS):
            saved, saved_at = survey.best, stop.seconds
            assert saved is not None
            xi = setup.prior.colour(saved[1])
            _save(files, {"modes": [], "best_so_far": _point(setup.prior, xi, saved[0])})
        return is_stopped() or is_late()

    surveyor = Surveyor(world, setup, survey, Ledger(), reporter)
    while not surveyor.work(must_stop, lambda: False):
        survey.hurry(setup.plan.survey)
        if world.allreduce(is_stopped(), MPI.LOR):
            return True
        if survey.fine.modes:
            break
    return False


def _solved(setup: Setup, modes: list[Mode], unfinished: Array | None) -> dict[str, State]:
    """The fits to draw, by their titles. One that is `unfinished` must beat every mode."""
    fine = setup.potentials(Ledger())["fine"]
    places = {} if unfinished is None else {SO_FAR: unfinished}
    places |= {f"mode {n}": each.fit.mean for n, each in enumerate(modes[:MODES_DRAWN], 1)}
    fits = {title: fine.with_value(fine.state_at(each)) for title, each in places.items()}
    if SO_FAR in fits and not all(_energy(fits[SO_FAR]) < each.energy - 1 for each in modes):
        del fits[SO_FAR]
    return fits


def _energy(state: State) -> float:
    return state.prior_energy + state.known["fine"].potential


def _save(files: Files, whole: dict[str, Any]) -> None:
    files.write(".json", json.dumps(whole).encode())


def _draw(
    files: Files, setup: Setup, constants: dict[str, Labelled], fits: dict[str, State]
) -> None:
    solved = {title: each for title, each in fits.items() if math.isfinite(_energy(each))}
    if not solved:
        return
    xi = np.array([each.xi for each in solved.values()])
    outputs = np.array([each.known["fine"].output for each in solved.values()])
    states = states_of(setup.problem, setup.prior, constants, list(solved), xi, outputs)
    files.draw(states)
    files.write_fields(states)


def _whole(
    setup: Setup, modes: list[Mode], closing: Closing, fits: dict[str, State]
) -> dict[str, Any]:
    prior, likelihood = setup.prior, setup.problem.likelihood
    weights = laplace_weights(modes) if modes else np.zeros(0)
    whole: dict[str, Any] = {
        "modes": [_describe(*each, prior) for each in zip(modes, weights, strict=True)],
        "descents": closing.descents,
        "still_finding_modes": closing.is_open,
        "cut_short": closing.is_cut,
    }
    best = next(iter(fits.values()))
    if SO_FAR in fits:
        whole["best_so_far"] = _point(prior, best.xi, _energy(best))
    output = best.known["fine"].output
    if isinstance(likelihood, ReadingsLikelihood) and output is not None:
        residuals = likelihood.residuals(output, best.xi)[: len(output)]
        whole["rms_residual"] = float(np.sqrt(np.mean(residuals**2)))
    if prior.variables:
        whole["names"] = [entry_at(prior.variables, each)[0] for each in range(prior.model_size)]
    if prior.fixed:
        whole["fixed"] = {name: each.tolist() for name, each in prior.fixed.by_name().items()}
    return whole


def _add_fields(whole: dict[str, Any], prior: Prior, constants: dict[str, Labelled]) -> None:
    """Their values at the user's points, or in the cells, as `xi` has only their weights."""
    from parallel_repcnld.analysis.report.field import fields_at

    fits = [*whole["modes"], *filter(None, [whole.get("best_so_far")])]
    for field in fields_at(constants, prior, np.array([each["xi"] for each in fits])):
        for fit, values in zip(fits, field.values.values(), strict=True):
            fit.setdefault("fields", {})[field.name] = values.tolist()


def _point(prior: Prior, xi: Array, energy: float) -> dict[str, Any]:
    """As in a result, `xi` leaves out the noise levels."""
    found = {"xi": xi[: prior.model_size].tolist(), "energy": strict(float(energy))}
    if prior.model_size < prior.size:
        levels = xi[prior.model_size :].tolist()
        found["noise_sd"] = {"value": levels, "groups": prior.variables[-1].labels}
    return found


def _describe(mode: Mode, weight: float, prior: Prior) -> dict[str, Any]:
    found = _point(prior, prior.colour(mode.fit.mean), mode.energy)
    sd = prior.standard_deviations(*mode.fit).tolist()
    if "noise_sd" in found:
        found["noise_sd"]["sd"] = sd[prior.model_size :]
    return found | {"sd": sd[: prior.model_size], "weight": float(weight)}


def _as_text(heading: str, whole: dict[str, Any], prior: Prior) -> str:
    lines = [heading]
    if whole["cut_short"]:
        lines.append("It was cut short, and may have missed modes. A longer --wall-time goes on.")
    if "rms_residual" in whole:
        lines.append(f"The best fit misses the data by {whole['rms_residual']:.3g} noise sd (rms).")
    lines += [
        f"fixed: {name} = {reprlib.repr(each)}" for name, each in whole.get("fixed", {}).items()
    ]
    if fit := whole.get("best_so_far"):
        lines += ["", f"{SO_FAR}: energy {fit['energy'] or math.inf:.6g}", *_rows(fit, prior)]
    for number, mode in enumerate(whole["modes"], 1):
        title = f"mode {number}: energy {mode['energy']:.6g}, weight {mode['weight']:.3g}"
        lines += ["", title, *_rows(mode, prior)]
    return "\n".join(lines)


def _rows(fit: dict[str, Any], prior: Prior) -> list[str]:
    noise = fit.get("noise_sd", {})
    values, sds = fit["xi"] + noise.get("value", []), fit.get("sd", []) + noise.get("sd", [])
    # A field's many coefficients must not crowd out the numbers that have a meaning of their own.
    named = [
        range(each.start, each.start + each.size)
        for each in prior.variables
        if each.kind != "field"
    ]
    wanted = dict.fromkeys(chain(*(each[:ROWS_SHOWN] for each in named)))
    others = (index for index in range(prior.size * (not prior.fields)) if index not in wanted)
    shown = sorted([*wanted, *islice(others, max(ROWS_SHOWN - len(wanted), 0))])
    rows = []
    for index in shown:
        (name, units), value = entry_at(prior.variables, index), values[index]
        text = (
            f"{value:.{_digits(value, sds[index])}g} ± {sds[index]:.2g}" if sds else f"{value:.6g}"
        )
        rows.append(f"  {name} = {text} {units or ''}".rstrip())
    rows += [f"  {each.law.name} is a field, which the picture shows" for each in prior.fields]
    if len(shown) < prior.size and not prior.fields:
        rows.append(f"  and {prior.size - len(shown)} more, which --json gives")
    return rows


def _digits(value: float, sd: float) -> int:
    return int(np.clip(np.ceil(np.log10(abs(value) / max(sd, 1e-300) + 1)) + 2, 3, 17))
