"""What one replica has spent, and which of its solves failed."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

MOST_REASONS = 12
LONGEST_REASON = 400
IN_WARMUP = "warm-up "
# In place of a fidelity, for failures that leave the posterior whole.
ADJOINT, RETRIED = "adjoint", "retried"
# Of the cold chain after warm-up: its solves, those that failed, and the probes beside those.
PROBE_COUNTS = ("watched", "watched_lost", "probed", "probed_lost")
_BECAUSE = "_failed: "
_NUMBER = re.compile(r"\s*[-+]?\d[\d.]*(?:e[-+]?\d+)?\s*")


@dataclass
class Ledger:
    """Every count is in `solves`, so that a checkpoint of that dict holds them all."""

    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    solves: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))

    def count_failure(self, fidelity: str, reason: str) -> None:
        self.solves["failed"] += fidelity not in (ADJOINT, RETRIED)
        self.solves[f"{fidelity}_failed"] += 1
        listed = listed_as(reason, reasons(self.solves, fidelity), MOST_REASONS)
        self.solves[f"{fidelity}{_BECAUSE}{listed}"] += 1

    def count_exclusion(self, fidelity: str) -> None:
        """The model has ruled a state out, by an infinite misfit."""
        self.solves[f"{fidelity}_excluded"] += 1

    def end_warmup(self) -> None:
        """Notes the counts so far, as warm-up visits states that the posterior may not hold."""
        for name, count in list(self.solves.items()):
            if _BECAUSE not in name and not name.startswith(IN_WARMUP):
                self.solves[IN_WARMUP + name] = count


@dataclass
class Allowance:
    """The solves that a model may still make on this rank. One that it cannot pay for fails."""

    left: float = math.inf
    spent: float = 0.0
    has_refused: bool = False

    def pays(self, cost: float) -> bool:
        if cost > self.left:
            self.has_refused = True
            return False
        self.left, self.spent = self.left - cost, self.spent + cost
        return True


def reasons(solves: Mapping[str, int], fidelity: str) -> dict[str, int]:
    """How often a fidelity has failed for each reason."""
    prefix = fidelity + _BECAUSE
    return {name.removeprefix(prefix): n for name, n in solves.items() if name.startswith(prefix)}


def listed_as(reason: str, known: Collection[str], most: float = math.inf) -> str:
    """Reasons that differ only in their numbers count under the first one's text."""
    reason = " ".join(reason.split())[:LONGEST_REASON]
    kind, new = kind_of(reason), reason if len(known) < most else "other reasons"
    return next((each for each in known if kind_of(each) == kind), new)


def kind_of(reason: str) -> str:
    return _NUMBER.sub("#", reason)
