"""What a result file holds. docs/results.md describes it for users.

A new variable takes one line in `PER_DRAW` or `PER_CHAIN`, and a new dimension one in
`coordinates`. An older file reads as blank there, and gains the variable when it is resumed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.inference.ledger import PROBE_COUNTS

FORMAT_VERSION = 3

PHASES = ("assembly", "factorisation", "solves", "waiting", "output", "sampler")
SOLVE_KINDS = ("fine_forward", "fine_adjoint", "coarse_forward", "coarse_adjoint", "failed")
FIDELITIES = ("fine", "coarse")
OUTCOMES = ("forward", "failed", "excluded")
TEXT = "O"

PREDICTIONS = "fit/prediction"
REPLICATES = "posterior_predictive/values"
LOG_LIKELIHOOD = "log_likelihood/values"
BY_READING = (PREDICTIONS, REPLICATES, LOG_LIKELIHOOD)
WHOLE_XI = "thinned/xi"


class Variable(NamedTuple):
    dimensions: tuple[str, ...] = ()
    kind: str = "f8"
    blank: float | bytes = math.nan  # what it holds where nothing was written
    units: str | None = None


# The dimensions are those after (chain, draw).
PER_DRAW = {
    "posterior/xi": Variable(("parameter",)),
    "sample_stats/energy": Variable(),
    "sample_stats/potential": Variable(),
    "sample_stats/acceptance_rate": Variable(),
    "sample_stats/mode": Variable((), "i4", -1),
    **dict.fromkeys(BY_READING, Variable(("observation",))),
    WHOLE_XI: Variable(("entry",)),
    "hot/xi": Variable(("hot_level", "parameter")),
    "hot/energy": Variable(("hot_level",)),
    "hot/potential": Variable(("hot_level",)),
    "hot/acceptance_rate": Variable(("hot_level",)),
    "swaps/attempted": Variable(("pair",), "i4", 0),
    "swaps/passed": Variable(("pair",), "i4", 0),
    "swaps/accepted": Variable(("pair",), "i4", 0),
}

# In the group "totals". The dimensions are those after (chain,).
PER_CHAIN = {
    "draws": Variable((), "i8", 0),
    "steps": Variable((), "i8", 0),
    "round_trips": Variable((), "i8", 0),
    "elapsed": Variable(),
    "model_error_sd": Variable(),
    "temperature": Variable(("level",)),
    "step_size": Variable(("level",)),
    "moves": Variable(("level",), "i8", 0),
    "seconds": Variable(("level", "phase")),
    "solves": Variable(("level", "solve_kind"), "i8", 0),
    "outcomes": Variable(("level", "fidelity", "outcome"), "i8", 0),
    "warmup_outcomes": Variable(("level", "fidelity", "outcome"), "i8", 0),
    "probes": Variable(("probe_count",), "i8", 0),
    "failure_reasons": Variable((), TEXT, b""),
}


def coordinates(chains: int, levels: int, observations: int) -> dict[str, Any]:
    """Of every dimension but "draw", which grows, and those that `Contents` adds."""
    return {
        "chain": np.arange(chains),
        "observation": np.arange(observations),
        "level": np.arange(levels),
        "hot_level": np.arange(1, levels),
        "pair": np.arange(levels - 1),
        "phase": np.array(PHASES),
        "solve_kind": np.array(SOLVE_KINDS),
        "fidelity": np.array(FIDELITIES),
        "outcome": np.array(OUTCOMES),
        "probe_count": np.array(PROBE_COUNTS),
    }


def variables(
    per_draw: Mapping[str, Variable], coordinates: Mapping[str, Any]
) -> dict[str, Variable]:
    """Those that a file has, by path and with all their dimensions. None of them is empty."""
    return {
        prefix + name: each._replace(dimensions=(*leading, *each.dimensions))
        for prefix, leading, table in (
            ("", ("chain", "draw"), per_draw),
            ("totals/", ("chain",), PER_CHAIN),
        )
        for name, each in table.items()
        if all(len(coordinates[dimension]) for dimension in each.dimensions)
    }


def rows(draws: int, spacing: int) -> int:
    """How many of the first `draws` draws are kept."""
    return -(-draws // spacing)


@dataclass(frozen=True)
class ChainUpdate:
    """One chain's draws since its last checkpoint, and all it needs to go on.

    Each of `draws` has a row for every draw that its `spacing` keeps.
    """

    chain: int
    first_draw: int
    draws: dict[str, NDArray[Any]]
    totals: dict[str, Any]
    snapshot: bytes
    sums: dict[str, NDArray[Any]] = field(default_factory=dict)  # of what is kept as a mean


def entries_per_chunk(length: int) -> int:
    """Of a vector at each draw. A long one gets wide chunks, or a few draws would fill none."""
    return max(16, math.ceil(length / 32))
