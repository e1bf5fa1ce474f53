"""Tries jumps less often where they hardly ever succeed."""

from dataclasses import dataclass

from parallel_repcnld.sampling.records import Info

GOOD_ACCEPTANCE = 0.05
RAREST = 0.05


@dataclass
class JumpTuner:
    rate: float = 1.0  # the share of steps that try one
    tried: int = 0
    made: int = 0

    def watch(self, info: Info) -> None:
        self.tried += not info.stood_still
        self.made += info.accepted and not info.stood_still

    def end_window(self) -> None:
        acceptance = (self.made + 1) / (self.tried + 1)
        self.rate = min(max(acceptance / GOOD_ACCEPTANCE, RAREST), 1.0)
