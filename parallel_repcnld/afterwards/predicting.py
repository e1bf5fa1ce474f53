"""A whole `predict`: stored draws → the other model → the farm → a Dataset, and its file."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.afterwards import matching, scenario
from parallel_repcnld.afterwards.answer import Answer
from parallel_repcnld.afterwards.solving import PARTIAL, Solving
from parallel_repcnld.afterwards.stored_draws import FEWEST_DRAWS, StoredDraws
from parallel_repcnld.analysis.statistics.answer import answer_of
from parallel_repcnld.analysis.statistics.prior_draws import prior_of
from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inputs.matrix import read_array
from parallel_repcnld.parallel.farm.farm import Farm, Keeper
from parallel_repcnld.parallel.messages import broadcast
from parallel_repcnld.parallel.run_record import Job
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.parallel.stages.beginning import build, take_on
from parallel_repcnld.problems.readings import Readings
from parallel_repcnld.sampling import streams
from parallel_repcnld.storage import predictions
from parallel_repcnld.storage.result import Result

FIELDS_COMPARED = 4  # draws


class Question(NamedTuple):
    run: Path
    source: scenario.Source
    overrides: Mapping[str, Any]
    sensors: Readings | None
    draws: int
    has_prior: bool
    output: Path | None
    overwrite: bool


def answer(job: Job, question: Question) -> Any:
    """Collective. The first rank gets the Dataset, packed as it is stored."""
    world, output = job.world, question.output
    if question.draws < FEWEST_DRAWS:
        raise InputError(
            f"{question.draws} draws are too few for an answer. Ask for {FEWEST_DRAWS} or more."
        )
    with job.stop.excusing_failures(), ExitStack() as cleanup:
        job = take_on(job, cleanup)
        result, stored, xi, earlier = broadcast(world, _read(question) if world.rank == 0 else None)  # type: ignore[misc]
        overrides = {"output.path": str(output or "predict.h5"), **question.overrides}
        config = scenario.scenario_config(result, question.source, overrides)
        stated, problem = scenario.pose(result, config, world, question.source, question.sensors)
        setup = build(job, config, problem)
        rows = _rows(setup, result, xi, question.has_prior, world.rank == 0)
        solving, model = Solving(rows, keeps=world.rank == 0), setup.models["fine"].abilities
        found = Answer(stored, xi, stated, model, solving, _digest(rows, question))
        if earlier is not None:
            _take_up(earlier, found, output)
        saved_at = monotonic()

        def save() -> None:
            nonlocal saved_at
            if output and world.rank == 0:
                predictions.write(found.dataset(), output)
            saved_at = monotonic()

        def is_due() -> bool:
            return bool(output) and monotonic() > saved_at + config.output.checkpoint_seconds

        Farm(world, setup, job.stop, job.reporter, Ledger(), Keeper({}, is_due, save)).work(solving)
        job.reporter.doing("summarising")
        return _closed(found, output) if world.rank == 0 else None


def _read(question: Question) -> tuple[Result, StoredDraws, Array, Any]:
    result, output, earlier = answer_of(Result(question.run)), question.output, None
    if output and (predictions.is_result(output) or output.is_dir()):
        raise InputError(
            f"The output {output} is a run or a folder. Name a new file, such as later.h5."
        )
    if output and not os.access(next(e for e in output.absolute().parents if e.exists()), os.W_OK):
        raise InputError(f"Cannot write {output}: permission denied. Choose another --output.")
    if output and output.exists() and not question.overwrite:
        try:
            earlier = predictions.read(output)
        except InputError:
            raise _taken(output) from None
    stored = StoredDraws.of(result, question.draws)
    return result, stored, stored.xi(), earlier


def _rows(setup: Setup, result: Result, xi: Array, has_prior: bool, is_first: bool) -> Array:
    """ξ as the other model takes it."""
    entries = matching.entries_for(setup.prior, setup.config, result)
    if setup.holds_first_replica:
        constants = setup.problem.constants(setup.models["fine"].abilities)
        some = xi[:: max(len(xi) // FIELDS_COMPARED, 1)]
        if is_first:
            matching.check_fields(setup.prior, constants, result, some, some[:, entries])
    if not has_prior:
        return xi[:, entries]
    is_pest = "pest" in result.config["model"] and setup.problem.correlations
    if (prior := setup.prior if is_pest else prior_of(result, read_array)) is None:
        raise InputError("A prior with a Laplace factor cannot be drawn from. Leave out --prior.")
    stream = streams.stream(setup.plan.seed, streams.PRIOR_PREDICTIONS)
    drawn = np.array([prior.colour(stream.standard_normal(prior.size)) for _ in xi])
    return np.vstack([xi[:, entries], drawn if is_pest else drawn[:, entries]])


def _digest(rows: Array, question: Question) -> str:
    """Of what is asked. A change within the model shows in a solve that is made again."""
    settings = {k: v for k, v in question.overrides.items() if not k.startswith("output.")}
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode())
    digest.update(rows.astype(np.float32).tobytes())
    return digest.hexdigest()


def _take_up(earlier: Any, found: Answer, output: Path | None) -> None:
    if earlier.attrs["question"] != found.question:
        raise _taken(output)
    solving = found.solving
    for name in json.loads(earlier.attrs["variables"]):
        parts = (each for each in (name, predictions.PRIOR + name) if each in earlier)
        solving.values[name] = np.concatenate([earlier[each].values for each in parts])
    if not solving.values:  # nothing worth keeping, and perhaps the model has been mended
        return
    done = np.frombuffer(bytes.fromhex(earlier.attrs["done"]), np.uint8)
    solving.is_done[:] = np.unpackbits(done, count=len(solving.is_done))
    solving.failures.update(json.loads(earlier.attrs["failure_reasons"]))
    del solving.failures[PARTIAL]
    first = next(iter(solving.values.values()))
    solving.repeated = int(np.isfinite(first.reshape(len(first), -1)).any(axis=1).argmax())


def _closed(found: Answer, output: Path | None) -> Any:
    if found.solving.is_done.all() and not found.solving.values:
        raise InputError(
            f"The model failed at every draw: {found.solving.failures.most_common(1)[0][0]}. Mend "
            "it, and check it with the evaluate command."
        )
    later = found.dataset()
    later.attrs["summary"] = found.summary(later)
    if output:
        predictions.write(later, output)
    return later


def _taken(output: Path | None) -> InputError:
    return InputError(
        f"The output {output} exists, and is not the answer to this question. Replace it with "
        "--overwrite, or choose another --output."
    )
