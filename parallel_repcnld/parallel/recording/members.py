"""An ensemble's answer as the result holds it, under the names that the chains' draws have."""

import math
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.parallel.recording.replicates import predictive_records
from parallel_repcnld.parallel.run_record import Run
from parallel_repcnld.sampling.ensemble.rounds import SMOOTHER
from parallel_repcnld.storage import schema


def stored_members(run: Run) -> dict[str, Array]:
    contents, fine = run.contents, run.setup.potentials(Ledger())["fine"]
    assert run.ensemble.answer and isinstance(fine.likelihood, ReadingsLikelihood)
    positions, outputs, quantities = run.ensemble.answer.members
    states = list(map(fine.with_output, map(fine.state_at, positions), outputs))
    xi, first = np.array([each.xi for each in states]), 0
    named = contents.by_name(xi[:, contents.kept])
    for name, shape, *_ in contents.quantities:
        named[name] = quantities[:, first : first + math.prod(shape)].reshape(-1, *shape)
        first += math.prod(shape)
    found = predictive_records(
        fine.likelihood, run.setup.plan.seed, run.setup.chains, 0, outputs, xi
    )
    for field in contents.fields:
        rows, total = [], np.zeros(1)
        for values, shares in map(field.at, xi):
            rows.append(values)
            total = total if shares is None else total + shares
        named |= {name: np.array([each[name] for each in rows]) for name in rows[0]}
        if field.measures:
            found[field.probability_path] = total / len(xi)
    misfits = np.array([fine.known_at(each).potential for each in states])
    found["sample_stats/potential"] = misfits
    found["sample_stats/energy"] = misfits + [each.prior_energy for each in states]
    if contents.is_thinned:
        found[schema.WHOLE_XI] = xi[:, : contents.parameters]
    return found | {f"posterior/{name}": each for name, each in named.items()}


def prior_ranges(run: Run) -> dict[str, list[float]]:
    """Of every quantity that may be named as a forecast, now or on a resume."""
    labels = [name for each in run.contents.quantities for name in each.labels or ()]
    return dict(zip(labels, run.ensemble.prior_ranges.T.tolist(), strict=False))


def description(run: Run) -> dict[str, Any]:
    assert run.ensemble.answer
    record = run.ensemble.answer._asdict()
    del record["square"]
    # Nearly all of many more parameters than members are unseen, and their means should stay at 0.
    positions = record["members"].positions
    if record["method"] == SMOOTHER and positions.shape[1] > 2 * len(positions):
        record["chance_shift"] = float(np.sqrt(np.mean(positions.mean(axis=0) ** 2)))
    return record | {"members": len(record["members"].positions), "solves": run.ensemble.solves}
