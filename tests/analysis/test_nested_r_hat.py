import numpy as np
import pytest
from support import arviz

from parallel_repcnld.analysis.nested import nested_r_hat

GROUPS, CHAINS, DRAWS = 8, 256, 40


def autoregressive(starts, memory=0.8):
    random, chains = np.random.default_rng(0), [starts]
    for _ in range(DRAWS):
        chains.append(memory * chains[-1] + (1 - memory**2) ** 0.5 * random.normal(size=CHAINS))
    return np.array(chains[1:]).T


def test_short_chains_in_equilibrium_pass_where_plain_r_hat_fails():
    draws = autoregressive(np.random.default_rng(1).normal(size=CHAINS))
    assert nested_r_hat(draws, GROUPS) < 1.01 < 1.1 < arviz.rhat(draws)


@pytest.mark.parametrize(
    "starts, memory",
    [(np.linspace(-1.5, 1.5, GROUPS), 0.95), (np.full(GROUPS, 3.0), 0.8), (np.zeros(GROUPS), 0.99)],
    ids=["starts remembered", "a drift that all share", "still spreading out"],
)
def test_chains_that_remember_their_start_fail(starts, memory):
    assert nested_r_hat(autoregressive(np.tile(starts, CHAINS // GROUPS), memory), GROUPS) > 1.01
