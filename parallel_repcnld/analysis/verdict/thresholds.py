"""What the verdict asks of every series of draws, and how it records a fault."""

import math
from typing import NamedTuple, Self

ENOUGH_ESS = 400
# Chains that never mix still have an ESS near their number, so each must show its own.
ENOUGH_ESS_A_CHAIN = 25
LARGEST_R_HAT = 1.01
# In standard errors. A chain's mean has long tails, as a chain may linger.
LARGEST_STRAY, LARGEST_DRIFT = 7.0, 5.0
MOST_GROWTH = 10.0


def enough_ess(chains: int) -> int:
    return max(ENOUGH_ESS, ENOUGH_ESS_A_CHAIN * chains)


class Fault(NamedTuple):
    """A reason not to trust the draws, with its remedy unless that is more steps."""

    text: str
    growth: float = math.inf  # the factor by which the run must grow; ∞ if no length would do
    is_doubtful: bool = False  # only its lasting through a long run shows that none would

    @classmethod
    def of_r_hat(cls, text: str, r_hat: float) -> Self:
        # In a chain that mixes, R-hat − 1 falls as one over the length.
        return cls(text, min(MOST_GROWTH, (r_hat - 1) / (LARGEST_R_HAT - 1)))

    @classmethod
    def of_errors(cls, text: str, errors: float, limit: float) -> Self:
        # A passing disturbance fades against the standard error as the root of the length.
        return cls(text, min(MOST_GROWTH, (errors / limit) ** 2))
