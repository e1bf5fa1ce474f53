"""What the verdict asks of every series of draws."""

from typing import NamedTuple, Self

ENOUGH_ESS = 400
LARGEST_R_HAT = 1.01


class Shortfall(NamedTuple):
    """A fault that more steps may mend, and by what factor the run would have to grow."""

    text: str
    growth: float

    @classmethod
    def of_r_hat(cls, text: str, r_hat: float) -> Self:
        # In a chain that mixes, R-hat − 1 falls as one over the length.
        return cls(text, min(10.0, (r_hat - 1) / (LARGEST_R_HAT - 1)))
