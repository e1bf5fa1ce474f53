"""What a result file holds. docs/result-file.md describes it for users."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from parallel_repcnld.arrays import Labelled

FORMAT_VERSION = 1

PHASES = ("assembly", "factorisation", "solves", "waiting", "output", "sampler")
SOLVE_KINDS = ("fine_forward", "fine_adjoint", "coarse_forward", "coarse_adjoint", "failed")

# Dimensions after (chain, draw), and the type.
PER_DRAW = {
    "posterior/xi": (("parameter",), "f8"),
    "sample_stats/energy": ((), "f8"),
    "sample_stats/potential": ((), "f8"),
    "sample_stats/acceptance_rate": ((), "f8"),
    "hot/xi": (("hot_level", "parameter"), "f8"),
    "hot/energy": (("hot_level",), "f8"),
    "hot/potential": (("hot_level",), "f8"),
    "hot/acceptance_rate": (("hot_level",), "f8"),
    "swaps/attempted": (("pair",), "i4"),
    "swaps/passed": (("pair",), "i4"),
    "swaps/accepted": (("pair",), "i4"),
}

# Dimensions after (chain,), and the type, in the group "totals".
PER_CHAIN = {
    "draws": ((), "i8"),
    "steps": ((), "i8"),
    "round_trips": ((), "i8"),
    "elapsed": ((), "f8"),
    "model_error_sd": ((), "f8"),
    "temperature": (("level",), "f8"),
    "step_size": (("level",), "f8"),
    "moves": (("level",), "i8"),
    "seconds": (("level", "phase"), "f8"),
    "solves": (("level", "solve_kind"), "i8"),
}


@dataclass(frozen=True)
class Header:
    """What is known before the first step."""

    chains: int
    levels: int
    parameters: int
    attributes: dict[str, str | int | float]
    observed: dict[str, Labelled] = field(default_factory=dict)
    constants: dict[str, Labelled] = field(default_factory=dict)


@dataclass(frozen=True)
class ChainUpdate:
    """One chain's draws since its last checkpoint, and all it needs to go on."""

    chain: int
    first_draw: int
    draws: dict[str, NDArray[Any]]
    totals: dict[str, Any]
    snapshot: dict[str, Any]
