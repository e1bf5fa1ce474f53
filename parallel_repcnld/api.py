"""Sampling and predicting from a script or a notebook."""

import json
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from parallel_repcnld.analysis.stopping_rule import growth_needed
from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.python_values import plain_settings
from parallel_repcnld.errors import InputError, RunError
from parallel_repcnld.parallel.progress import make_reporter
from parallel_repcnld.parallel.stopping.signals import Interrupted, StopRequest
from parallel_repcnld.problems.factory_imports import own_imports
from parallel_repcnld.runtime.kernel_cache import separate_kernel_cache
from parallel_repcnld.runtime.mpi_import import import_mpi
from parallel_repcnld.runtime.threads import user_chose_threads
from parallel_repcnld.storage.result import EnsembleResult, Result

if TYPE_CHECKING:
    from arviz import InferenceData
    from mpi4py.MPI import Intracomm
    from xarray import Dataset

APPROXIMATE = (
    "The chains have too few draws so far. The result's `ensemble` is the better estimate, and is "
    "approximate."
)


def sample(
    problem: str | Path | Callable[..., Any] = "permeability",
    *,
    data: ArrayLike | str | Path | None = None,
    noise_sd: ArrayLike | Mapping[str, Any] | None = None,
    parameters: Mapping[str, Mapping[str, Any] | ArrayLike] | None = None,
    prior_mean: ArrayLike | None = None,
    prior_covariance: ArrayLike | None = None,
    method: Literal["pcnld", "repcnld", "m-repcnld"] | None = None,
    paper: bool = False,
    steps: int | None = None,
    ess: float | None = None,
    solves: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    chains: int | Literal["auto"] | None = None,
    evidence: bool | None = None,
    output: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    settings: Mapping[str, Any] | None = None,
    progress: bool = True,
    comm: "Intracomm | None" = None,
) -> "InferenceData":
    """Samples a preset, a TOML file or a factory `build(comm, fidelity, **options)`.

    `data` is the observations or their file. `parameters` is the config's table of that name, as
    {"rate": {"prior": "uniform", "lower": 0, "upper": 2}, "depth": 4.0}. `settings` holds any
    config value, as {"sampler.replicas": 4}. Without `output` no file is kept. Under MPI every rank
    calls this and gets the result, and an exception on any rank ends the job. A run that a signal
    or the wall time stops returns its draws so far, with a warning. `solves` is a budget of fine
    solves. Its first answer is approximate, and is in the result's `ensemble`.
    """
    world = import_mpi().COMM_WORLD if comm is None else comm

    from parallel_repcnld.analysis.statistics.answer import answer_of
    from parallel_repcnld.parallel.messages import broadcast
    from parallel_repcnld.parallel.run import run
    from parallel_repcnld.parallel.run_record import Job
    from parallel_repcnld.parallel.stopping.launcher import refuse_foreign_launcher

    named = {
        "data.file" if isinstance(data, str | Path) else "data.values": data,
        "data.noise_sd": noise_sd,
        "prior.mean": prior_mean,
        "prior.covariance": prior_covariance,
        "sampler.method": method,
        "sampler.steps": steps,
        "sampler.ess": ess,
        "sampler.solves": solves,
        "sampler.warmup": warmup,
        "sampler.seed": seed,
        "sampler.chains": chains,
        "sampler.evidence": evidence,
        "output.path": output,
    }
    given = {
        **(settings or {}),
        **{key: value for key, value in named.items() if value is not None},
    }
    listed = {} if parameters is None else parameters
    entries = {f"parameters.{name}": entry for name, entry in listed.items()}
    changes = {key: given.pop(key) for key in list(given) if _entry_of(key) in entries}
    factory = problem if callable(problem) else None
    with ExitStack() as stack:
        _enter(stack, world)
        overrides = plain_settings(given | entries)
        keeps_file = "output.path" in overrides
        if not keeps_file:
            if resume:
                raise InputError("resume=True needs the output to continue. Pass output=…")
            folder = stack.enter_context(tempfile.TemporaryDirectory()) if world.rank == 0 else ""
            overrides["output.path"] = world.bcast(f"{folder}/run.h5")
        name = getattr(factory, "__name__", "build")
        source = {"model": {"factory": f"python:{name}"}} if callable(problem) else problem
        config = load_config(source, overrides, paper, plain_settings(changes))
        if keeps_file and comm is None:
            refuse_foreign_launcher(config.output.path)
        reporter = make_reporter(progress and world.rank == 0)
        try:
            with StopRequest() as stop:
                job = Job(world, stop, reporter, growth_needed)
                outcome = run(job, config, resume, overwrite, factory)
        except Interrupted as error:
            if world.size > 1 or not error.follows_checkpoint:
                raise
            warnings.warn(str(error), stacklevel=2)
            return load(config.output.path)
        if outcome.status == "diverged":
            raise RunError(outcome.explain(config.output.path))
        if outcome.status == "stopped" and world.rank == 0:
            warnings.warn(outcome.explain(config.output.path), stacklevel=2)
        elif world.rank == 0 and isinstance(answer_of(Result(config.output.path)), EnsembleResult):
            warnings.warn(APPROXIMATE, stacklevel=2)
        return broadcast(world, load(config.output.path) if world.rank == 0 else None)


def predict(
    run: str | Path,
    problem: str | Path | Callable[..., Any] | None = None,
    *,
    draws: int = 1000,
    sensors: Any = None,
    prior: bool = False,
    settings: Mapping[str, Any] | None = None,
    output: str | Path | None = None,
    resume: bool = True,
    overwrite: bool = False,
    progress: bool = True,
    comm: "Intracomm | None" = None,
) -> "Dataset":
    """Solves a model at evenly spaced draws of the result file `run`, which is never changed.

    `problem` is a factory or a config with the run's parameters, by default the run's own.
    `settings` changes its config, and `sensors` (points, Sensors or a file) go to its factory. The
    Dataset has `prediction` (draw, reading) and each quantity, NaN where a solve failed; with
    `prior`, also `prior_prediction` and so on. Its attribute `summary` is JSON. An `output` that
    holds part of the same answer is continued, unless `resume` is false.
    """
    world = import_mpi().COMM_WORLD if comm is None else comm

    from parallel_repcnld.afterwards.candidates import candidates
    from parallel_repcnld.afterwards.predicting import Question, answer
    from parallel_repcnld.analysis.predictions_text import remarks
    from parallel_repcnld.parallel.messages import broadcast
    from parallel_repcnld.parallel.progress import Lines, Reporter
    from parallel_repcnld.parallel.run_record import Job
    from parallel_repcnld.storage.predictions import unpacked

    with ExitStack() as stack:
        _enter(stack, world)
        if not isinstance(run, str | PathLike):
            raise InputError("predict() needs the path of a result. Give sample() an output.")
        if output and not (resume or overwrite) and Path(output).exists():
            raise InputError(f"The output {output} exists. Pass overwrite=True, or choose another.")
        places = None if sensors is None else candidates(sensors)
        asked = (
            plain_settings(settings or {}),
            places,
            draws,
            prior,
            Path(output) if output else None,
        )
        reporter = Lines() if progress and world.rank == 0 else Reporter()
        job = Job(world, stack.enter_context(StopRequest()), reporter, growth_needed)
        later = broadcast(world, answer(job, Question(Path(run), problem, *asked, overwrite)))
    for remark in remarks(json.loads(later.attrs["summary"])) if world.rank == 0 else ():
        warnings.warn(remark, stacklevel=2)
    found: Dataset = unpacked(later)
    return found


def _enter(stack: ExitStack, world: "Intracomm") -> None:
    from parallel_repcnld.parallel.stopping.failure import Alarm

    if world.size > 1:
        stack.enter_context(Alarm(world))
    stack.enter_context(own_imports())
    separate_kernel_cache(world)
    if not user_chose_threads():
        stack.enter_context(threadpool_limits(1))


def load(path: str | Path) -> "InferenceData":
    """A result in memory, cut to its shortest chain. The run may still be going."""
    return Result(path).to_inference_data()


def _entry_of(key: str) -> str:
    return ".".join(key.split(".")[:2])
