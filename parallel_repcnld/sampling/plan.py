"""The config's [sampler] and [swap] with every "auto" decided.

Nothing here depends on a clock or on the rank count, so that the draws do not either.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from parallel_repcnld.config.sections import Sampler, Swap
from parallel_repcnld.errors import InputError
from parallel_repcnld.sampling.moves import MOVES

FIRST_STEP_SIZE = 0.05
FIRST_TEMPERATURE_RATIO = 2.0
MAX_MOVES = 50
# Costs are estimates, and it is the cold replica that must not be the one to wait.
HOT_SHARE = 0.8
# With several chains, a rank is better spent on another cold replica than on a busy hot one.
HOT_SHARE_AMONG_CHAINS = 0.1
# Above this cost ratio a coarse step with its adjoint is no cheaper than a fine solve.
DELAYED_ACCEPTANCE_PAYS_BELOW = 0.5


class Strategy(NamedTuple):
    """The part of a plan that warm-up may change."""

    move: str
    is_delayed: bool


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
    move: str
    seed: int
    warmup: int
    adjusted: bool
    tempers_prior: bool
    persistence: float | None  # None, here and below, leaves it to warm-up
    subchain: int | None
    hot_moves: int | None
    model_error_sd: float | None
    tunes_step_size: bool
    tuned_temperatures: str  # "all", "inner" or "none"
    learns_metric: bool
    learns_model_error: bool
    verifies_swaps: bool
    swap_every: int
    pilot_states: int
    spreads_starts: bool
    surveys: bool
    may_try_ridge: bool
    may_drop_subchain: bool
    pooled_chains: int  # that share one warm-up

    @property
    def levels(self) -> int:
        return len(self.fidelities)

    @property
    def uses_coarse(self) -> bool:
        return "coarse" in self.fidelities or self.delayed_acceptance

    def sharing(self, chain: int) -> tuple[int, int]:
        """A chain's place among those that pool their warm-up, and their number."""
        return chain % self.pooled_chains, self.pooled_chains

    def with_strategy(self, strategy: Strategy) -> "Plan":
        in_subchain = self.swaps_in_subchain and strategy.is_delayed
        return replace(
            self,
            move=strategy.move,
            delayed_acceptance=strategy.is_delayed,
            swaps_in_subchain=in_subchain,
        )

    def mixes_fidelities(self, pair: int) -> bool:
        return self.fidelities[pair] != self.fidelities[pair + 1]

    def verifies(self, pair: int) -> bool:
        return self.verifies_swaps and self.mixes_fidelities(pair)

    def balanced_moves(self, moves_to_cross: float | None = None) -> list[int]:
        """A subchain that crosses the posterior, and as much work for every hot replica.

        Until warm-up has found `moves_to_cross`, the subchain costs a third of a fine solve.
        """
        solves = 2 if self.has_gradient else 1
        costs = {"fine": solves * 1.0, "coarse": solves * self.coarse_cost}
        subchain, cold_work = 1, costs["fine"]
        if self.delayed_acceptance:
            affordable = 1 / costs["coarse"]
            wanted = min(moves_to_cross, 2 * affordable) if moves_to_cross else affordable / 3
            subchain = self.subchain or _count(max(wanted, 2))
            cold_work = 1 + costs["coarse"] * subchain
        if self.swaps_in_subchain:  # hot replicas start from the swap, halfway through it
            cold_work -= costs["coarse"] * subchain / 2
        hot = [
            hot_share(self.pooled_chains) * cold_work / costs[fidelity]
            for fidelity in self.fidelities[1:]
        ]
        if self.move == "ridge":  # many small solves, whose time a mesh's size tells little of
            hot = [1.0] * len(hot)
        return [subchain, *(self.hot_moves or _count(moves) for moves in hot)]


def hot_share(chains: int) -> float:
    return HOT_SHARE if chains == 1 else HOT_SHARE_AMONG_CHAINS


def choose_fidelities(sampler: Sampler, has_coarse: bool) -> list[str]:
    if sampler.fidelities != "auto":
        return list(sampler.fidelities[: sampler.levels])
    hot = "coarse" if has_coarse and sampler.method != "repcnld" else "fine"
    return ["fine"] + [hot] * (sampler.levels - 1)


def expected_work(
    sampler: Sampler, fidelities: list[str], coarse_cost: float, chains: int
) -> list[float]:
    """Each level's share of a step. Ranks must be shared out before a model exists to ask."""
    coarse = _given(sampler.coarse_cost, coarse_cost)
    costs = [1.0 if each == "fine" else coarse for each in fidelities[1:]]
    return [
        1.0,
        *(cost * _given(sampler.hot_moves, _count(hot_share(chains) / cost)) for cost in costs),
    ]


def make_plan(
    sampler: Sampler,
    swap: Swap,
    *,
    has_coarse: bool,
    coarse_cost: float,
    has_gradient: bool,
    has_jacobian: bool = False,
    can_survey: bool = True,
    chains: int = 1,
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
    if sampler.move not in ("auto", *MOVES):
        raise InputError(f"Unknown sampler.move {sampler.move}. Choose from: {', '.join(MOVES)}.")
    if sampler.move == "ridge" and not has_jacobian:
        raise InputError(
            'sampler.move = "ridge" needs a model with predict() and pullback(), and a few hundred '
            'readings at most. Set it to "auto".'
        )
    fidelities = choose_fidelities(sampler, has_coarse)
    is_tuned = sampler.adjusted and sampler.warmup > 0 and sampler.step_size == "auto"
    learns_metric = sampler.preconditioner == "learned"
    coarse_cost = _given(sampler.coarse_cost, coarse_cost)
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
    temperatures, tuned = sampler.temperatures, "inner" if sampler.tune_ladder else "none"
    if temperatures == "auto":
        ratio = min(FIRST_TEMPERATURE_RATIO, 1e6 ** (1 / levels))
        temperatures, tuned = [ratio**level for level in range(levels)], "all"
    step_size = _given(sampler.step_size, FIRST_STEP_SIZE)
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
        move=_given(sampler.move, "langevin"),
        seed=sampler.seed,
        warmup=sampler.warmup,
        adjusted=sampler.adjusted,
        tempers_prior=sampler.tempering == "posterior",
        persistence=_given(sampler.persistence),
        subchain=_given(sampler.subchain),
        hot_moves=_given(sampler.hot_moves),
        model_error_sd=_given(swap.model_error_sd),
        tunes_step_size=sampler.step_size == "auto",
        tuned_temperatures=tuned,
        learns_metric=learns_metric,
        learns_model_error=sampler.learn_model_error,
        verifies_swaps=swap.verify,
        swap_every=swap.every,
        pilot_states=swap.pilot_states,
        spreads_starts=sampler.start == "auto" and sampler.adjusted,
        surveys=sampler.survey
        and sampler.adjusted
        and sampler.warmup > 0
        and learns_metric
        and can_survey,
        pooled_chains=chains if sampler.adjusted and sampler.warmup else 1,
        may_try_ridge=is_tuned and sampler.move == "auto" and has_jacobian,
        may_drop_subchain=is_tuned and delayed and sampler.delayed_acceptance == "auto",
    )
    return replace(plan, moves=plan.balanced_moves())


def _given(setting: Any, automatic: Any = None) -> Any:
    return automatic if setting == "auto" else setting


def _count(balanced: float) -> int:
    return min(max(round(balanced), 1), MAX_MOVES)
