"""Tries jumps less often where they hardly ever succeed."""

from collections.abc import Sequence
from dataclasses import dataclass

from parallel_repcnld.sampling.records import Info

GOOD_ACCEPTANCE = 0.05
GOOD_SHIFTS = 0.002  # the share that lead to an unlisted mode
RAREST = 0.05


@dataclass
class JumpTuner:
    rate: float = 1.0  # the share of steps that try one
    tried: int = 0
    made: int = 0

    @classmethod
    def joined(cls, parts: Sequence["JumpTuner"]) -> "JumpTuner":
        tried, made = sum(each.tried for each in parts), sum(each.made for each in parts)
        return cls(parts[0].rate, tried, made)

    def watch(self, info: Info) -> None:
        self.tried += not info.stood_still
        self.made += info.accepted and not info.stood_still

    def end_window(self, good: float = GOOD_ACCEPTANCE) -> None:
        acceptance = (self.made + 1) / (self.tried + 1)
        self.rate = min(max(acceptance / good, RAREST), 1.0)
