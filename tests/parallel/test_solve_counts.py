"""No solve is done twice."""

from collections import Counter

import pytest
import toy_models

from parallel_repcnld import sample

STEPS = 400


def counted_run(may_redo=False, **options):
    calls = Counter()

    class Counted(toy_models.Affine):
        def predict(self, xi):
            calls[self.offset, "forward", xi.tobytes()] += 1
            return super().predict(xi)

        def pullback(self, xi, weights):
            calls[self.offset, "adjoint", xi.tobytes()] += 1
            return super().pullback(xi, weights)

    settings = {
        "swap.model_error_sd": 0.1,
        "sampler.learn_model_error": False,
        **options.pop("settings", {}),
    }
    run = sample(
        lambda comm, fidelity: Counted(1.0, 0.1 * (fidelity == "coarse")),
        data=[1.0],
        noise_sd=0.5,
        prior_mean=[0.0],
        steps=STEPS,
        warmup=0,
        settings=settings,
        progress=False,
        **options,
    )
    start = bytes(8)  # every replica begins there
    for (offset, kind, point), count in calls.items():
        # A model keeps one solution. If a swap is turned down and later accepted with the same
        # state, the adjoint needs that solution again.
        may_repeat = point == start or (
            may_redo and kind == "forward" and (offset, "adjoint", point) in calls
        )
        assert count == 1 or may_repeat
    assert (
        calls.total() - len(calls) <= 4 + may_redo * (run.swaps.passed - run.swaps.accepted).sum()
    )
    assert run.totals.solves.sum() == calls.total()
    assert run.swaps.accepted.sum() > 20
    return run.totals.solves.sum(("chain", "level")).to_series(), run.swaps.sum()


def test_replicas_of_one_fidelity_swap_with_no_new_solve():
    solves, _ = counted_run(method="repcnld", paper=True)
    assert solves.fine_forward == solves.fine_adjoint == 2 * (STEPS + 1)


def test_the_adjoint_waits_for_the_swap_decision():
    solves, swaps = counted_run(paper=True)
    assert solves.fine_forward == solves.coarse_forward == STEPS + 1 + swaps.accepted
    assert solves.fine_adjoint == solves.coarse_adjoint == STEPS + 1


def test_delayed_acceptance_needs_no_fine_adjoint():
    solves, swaps = counted_run()
    assert solves.fine_adjoint == 0
    assert solves.fine_forward <= STEPS + 1 + swaps.passed


def test_a_swap_within_the_subchain_adds_no_fine_solve():
    solves, swaps = counted_run(settings={"swap.correction": "none"})
    assert solves.fine_forward <= STEPS + 1
    assert swaps.accepted < swaps.passed


@pytest.mark.slow
@pytest.mark.parametrize("paper", [True, False])
@pytest.mark.parametrize("temperatures", [[1, 2], [1, 2, 4, 8]])
def test_verified_swaps_repeat_nothing_on_one_rank(paper, temperatures):
    settings = {
        "swap.verify": True,
        "sampler.temperatures": temperatures,
        "sampler.delayed_acceptance": False,
    }
    solves, swaps = counted_run(may_redo=not paper, paper=paper, settings=settings)
    assert swaps.accepted < swaps.passed
    assert solves.failed == 0
