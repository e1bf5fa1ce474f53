"""The sampler's settings with every "auto" decided.

Nothing here depends on a clock or on the rank count, so that the draws do not either.
"""

from dataclasses import dataclass, replace

from parallel_repcnld.config.sections import Sampler, Swap
from parallel_repcnld.errors import InputError

FIRST_STEP_SIZE = 0.05
FIRST_TEMPERATURE_RATIO = 2.0
MAX_MOVES = 50
# Costs are estimates, and it is the cold replica that must not be the one to wait.
HOT_SHARE = 0.8
# Above this cost ratio a coarse step with its adjoint is no cheaper than a fine solve.
DELAYED_ACCEPTANCE_PAYS_BELOW = 0.5


@dataclass(frozen=True)
class Plan:
    method: str
    fidelities: list[str]
    temperatures: list[float]  # at the start of warm-up, as are the step sizes and the moves
    step_sizes: list[float]
    moves: list[int]  # in one step, for each level; the subchain's length under delayed acceptance
    delayed_acceptance: bool
    swaps_in_subchain: bool  # the subchain's fine solve then verifies the coldest pair's swap too
    has_gradient: bool
    correction: str
    coarse_cost: float

    @property
    def levels(self) -> int:
        return len(self.fidelities)

    @property
    def uses_coarse(self) -> bool:
        return "coarse" in self.fidelities or self.delayed_acceptance

    def work(self) -> list[float]:
        """What each level spends on one step, in fine forward solves."""
        work = [
            self._move_cost(each) * moves
            for each, moves in zip(self.fidelities, self.moves, strict=True)
        ]
        if self.delayed_acceptance:
            work[0] = 1 + self._move_cost("coarse") * self.moves[0]
        return work

    def balanced_moves(self, sampler: Sampler, moves_to_cross: float | None = None) -> list[int]:
        """A subchain that crosses the posterior, and as much work for every hot replica.

        Until warm-up has found `moves_to_cross`, the subchain costs a third of a fine solve.
        """
        subchain = 1
        if self.delayed_acceptance:
            affordable = 1 / self._move_cost("coarse")
            wanted = (
                affordable / 3 if moves_to_cross is None else min(moves_to_cross, 2 * affordable)
            )
            subchain = _count(sampler.subchain, max(wanted, 2))
        cold_work = replace(self, moves=[subchain] * self.levels).work()[0]
        if self.swaps_in_subchain:  # hot replicas start from the swap, halfway through it
            cold_work -= self._move_cost("coarse") * subchain / 2
        hot = [
            HOT_SHARE * cold_work / self._move_cost(fidelity) for fidelity in self.fidelities[1:]
        ]
        return [subchain, *(_count(sampler.hot_moves, moves) for moves in hot)]

    def _move_cost(self, fidelity: str) -> float:
        return (2 if self.has_gradient else 1) * (1.0 if fidelity == "fine" else self.coarse_cost)


def make_plan(
    sampler: Sampler, swap: Swap, *, has_coarse: bool, coarse_cost: float, has_gradient: bool
) -> Plan:
    levels, method = sampler.levels, sampler.method
    asks_for_coarse = sampler.delayed_acceptance is True or "coarse" in sampler.fidelities
    if not has_coarse and (method == "m-repcnld" or asks_for_coarse):
        raise InputError(
            "This problem has no coarse model, which m-repcnld, delayed acceptance and coarse "
            "fidelities need. Use --method repcnld without them."
        )
    if not has_gradient and not sampler.adjusted:
        raise InputError(
            "The unadjusted step needs a gradient, and the model has none. Give it pullback() or "
            "gradient(), or run without --paper to use pCN."
        )
    if method == "auto":
        method = "pcnld" if levels == 1 else "m-repcnld" if has_coarse else "repcnld"
    fidelities: list[str] = ["fine"] + ["coarse" if method == "m-repcnld" else "fine"] * (
        levels - 1
    )
    if sampler.fidelities != "auto":
        fidelities = list(sampler.fidelities[:levels])
    if sampler.coarse_cost != "auto":
        coarse_cost = sampler.coarse_cost
    delayed = sampler.delayed_acceptance
    if delayed == "auto":
        is_cheap = coarse_cost < DELAYED_ACCEPTANCE_PAYS_BELOW
        delayed = method == "m-repcnld" and sampler.adjusted and is_cheap

    correction = swap.correction
    if correction == "auto":
        # The published factor allows for an error that a learnt correction has already removed.
        is_learnt = sampler.learn_model_error and swap.verify and swap.model_error_sd == "auto"
        correction = "none" if is_learnt else "published"
    is_coarse_pair = delayed and fidelities[1:2] == ["coarse"]
    temperatures = sampler.temperatures
    if temperatures == "auto":
        ratio = min(FIRST_TEMPERATURE_RATIO, 1e6 ** (1 / levels))
        temperatures = [ratio**level for level in range(levels)]
    step_size = FIRST_STEP_SIZE if sampler.step_size == "auto" else sampler.step_size
    step_sizes = step_size[:levels] if isinstance(step_size, list) else [step_size] * levels
    plan = Plan(
        method=method,
        fidelities=fidelities,
        temperatures=temperatures[:levels],
        step_sizes=step_sizes,
        moves=[],
        delayed_acceptance=delayed,
        swaps_in_subchain=is_coarse_pair and swap.verify and correction == "none",
        has_gradient=has_gradient,
        correction=correction,
        coarse_cost=coarse_cost,
    )
    return replace(plan, moves=plan.balanced_moves(sampler))


def _count(setting: int | str, balanced: float) -> int:
    return setting if isinstance(setting, int) else min(max(round(balanced), 1), MAX_MOVES)
