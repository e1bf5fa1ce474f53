"""What the verdict asks of every series of draws, and how much longer a run must be for it."""

ENOUGH_ESS = 400
# Chains that never mix still have an ESS near their number, so each must show its own.
ENOUGH_ESS_A_CHAIN = 25
LARGEST_R_HAT = 1.01
LARGEST_DRIFT = 5.0  # in standard errors
MOST_GROWTH = 10.0


def enough_ess(chains: int) -> int:
    return max(ENOUGH_ESS, ENOUGH_ESS_A_CHAIN * chains)


def disagreeing(chains: int) -> str:
    return "The chains disagree" if chains > 1 else "The chain's early and late draws disagree"


def growth_to_agree(r_hat: float) -> float:
    """In a chain that mixes, R-hat − 1 falls as one over the length."""
    return min(MOST_GROWTH, (r_hat - 1) / (LARGEST_R_HAT - 1))


def growth_to_fade(errors: float, limit: float) -> float:
    """A passing disturbance fades against the standard error as the root of the length."""
    return min(MOST_GROWTH, (errors / limit) ** 2)
