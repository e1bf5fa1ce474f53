"""The config's [sampler] and [swap] with every "auto" decided.

Nothing here depends on a clock or on the rank count, so that the draws do not either.
"""

import math
from datetime import timedelta
from typing import Any, NamedTuple, get_type_hints

from parallel_repcnld.config.sections import Sampler, Swap
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling.coordinator import SwapSettings
from parallel_repcnld.sampling.ensemble import sizes
from parallel_repcnld.sampling.kernel import MoveSettings
from parallel_repcnld.sampling.moves import MOVES
from parallel_repcnld.sampling.moves.local import Local
from parallel_repcnld.sampling.records import FIRST_STEP_SIZE
from parallel_repcnld.sampling.schedule import Choices
from parallel_repcnld.sampling.survey.rounds import SurveySettings
from parallel_repcnld.sampling.tuning.balance import Balance, hot_moves
from parallel_repcnld.sampling.tuning.pilot import PilotSettings

FIRST_TEMPERATURE_RATIO = 2.0
# Above this cost ratio a coarse step with its adjoint is no cheaper than a fine solve.
DELAYED_ACCEPTANCE_PAYS_BELOW = 0.5


class Plan(NamedTuple):
    """Each part declares its own settings, and takes them by name from one table of decisions."""

    method: str
    fidelities: list[str]
    seed: int
    warmup: int
    pooled_chains: int  # that share one warm-up
    adjusted: bool
    tempers_prior: bool
    step_sizes: list[float]  # for each level at the start of warm-up, as is the next
    moves: list[int]  # in one step; the subchain's length under delayed acceptance
    choices: Choices
    swaps: SwapSettings
    tuning: MoveSettings
    balance: Balance
    pilot: PilotSettings
    survey: SurveySettings

    def sharing(self, chain: int) -> tuple[int, int]:
        """A chain's place among those that pool their warm-up, and their number."""
        return chain % self.pooled_chains, self.pooled_chains

    def changed(self, **decisions: Any) -> "Plan":
        plan: Plan = _take(Plan, decisions_of(self) | decisions)
        return plan


def decisions_of(settings: Any) -> dict[str, Any]:
    """The table, as a result file keeps it."""
    table: dict[str, Any] = {}
    for name, value in settings._asdict().items():
        table |= decisions_of(value) if hasattr(value, "_fields") else {name: value}
    return table


def _take(kind: Any, decisions: dict[str, Any]) -> Any:
    hints = get_type_hints(kind).items()
    return kind(*(_take(h, decisions) if hasattr(h, "_fields") else decisions[n] for n, h in hints))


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
    return [1.0, *(each * _given(sampler.hot_moves, hot_moves(chains, 1, each)) for each in costs)]


def make_plan(
    sampler: Sampler,
    swap: Swap,
    *,
    has_coarse: bool,
    coarse_cost: float,
    has_gradient: bool,
    is_staircase: bool = False,
    shortens_warmup: bool = False,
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
    fidelities = choose_fidelities(sampler, has_coarse)
    warms_up = sampler.adjusted and sampler.warmup > 0
    is_tuned = warms_up and sampler.step_size == "auto"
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
    is_left_to_us = sampler.temperatures == sampler.hot_moves == "auto" and swap.every == 1
    sizes_ladder = is_tuned and is_left_to_us and levels == 2 and sampler.survey and learns_metric
    decisions = dict(
        method=method,
        fidelities=fidelities,
        temperatures=temperatures[:levels],
        step_sizes=step_sizes,
        moves=[],
        delayed_acceptance=delayed,
        uses_coarse="coarse" in fidelities or delayed,
        # The subchain's fine solve then verifies the coldest pair's swap too.
        swaps_in_subchain=is_coarse_pair and swap.verify and correction == "none",
        has_gradient=has_gradient,
        is_staircase=is_staircase,
        correction=correction,
        coarse_cost=coarse_cost,
        move=sampler.move,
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
        surveys=sampler.survey and warms_up and learns_metric and can_survey,
        is_thorough=True,
        sizes_ladder=sizes_ladder,
        shortens_warmup=shortens_warmup and is_tuned,
        pooled_chains=chains if warms_up else 1,
        is_pinned=sampler.move != "auto",
        may_choose_move=is_tuned and sampler.move == "auto",
        may_drop_subchain=is_tuned and delayed and sampler.delayed_acceptance == "auto",
    )
    plan: Plan = _take(Plan, decisions)
    follows_ridge = sampler.move != "auto" and _named(sampler.move).follows_ridge
    return plan._replace(moves=plan.balance.moves(delayed, follows_ridge))


def check_move(plan: Plan, potential: Potential) -> None:
    """Refuses a move that the user has named, and that this problem cannot have."""
    move = plan.choices.move
    if plan.choices.is_pinned and (lack := _named(move).lacks(potential, plan.tuning)):
        raise InputError(f'sampler.move = "{move}" needs {lack}. Set it to "auto".')


def check_budget(sampler: Sampler, costs: sizes.Costs) -> None:
    least = math.ceil(costs.overhead + costs.least_for_chains)
    if costs.allows_ensemble and sampler.adjusted:
        least = costs.overhead + sizes.FEWEST_SPARE + sizes.ROUNDS * sizes.FEWEST_MEMBERS
    if sampler.solves is not None and sampler.solves < least:
        raise InputError(
            f"A budget of {sampler.solves:,} solves is too small for any answer. Give --solves "
            f"{least} or more."
        )


def size_ensemble(sampler: Sampler, costs: sizes.Costs, in_time: float) -> sizes.Sizes | None:
    """None if the run needs none. `in_time` is the solves that a short wall time has room for."""
    budget = min(sampler.solves or math.inf, in_time)
    is_fed = sampler.survey and sampler.warmup > 0 and sampler.preconditioner == "learned"
    is_worth_it = is_fed and costs.has_dear_descents and costs.most_members >= sizes.USUAL_MEMBERS
    is_wanted = budget < math.inf or (is_worth_it and sampler.start == sampler.move == "auto")
    if not ((is_wanted or costs.has_forecasts) and costs.allows_ensemble and sampler.adjusted):
        return None
    return sizes.share_out(costs, budget, sampler.warmup + sampler.steps)


def first_answer(
    sampler: Sampler, costs: sizes.Costs, ensemble: sizes.Sizes | None, seconds: float
) -> str:
    """A forecast, in words. `seconds` is the time of one solve, over the teams that solve."""
    solves: float = sampler.warmup * costs.step
    solves += costs.survey * (sampler.survey and sampler.adjusted and sampler.warmup > 0)
    solves = sizes.ROUNDS * ensemble.members if ensemble else min(solves, sampler.solves or solves)
    time = timedelta(seconds=math.ceil(min(solves * seconds, 1e12)))
    kind = "approximate" if ensemble else "the chains'"
    return f"{kind} draws after about {float(f'{solves:.2g}'):,.0f} fine solves, which take {time}"


def _named(move: str) -> type[Local]:
    moves = {each.name: each for each in MOVES if issubclass(each, Local)}
    if move not in moves:
        raise InputError(f"Unknown sampler.move {move}. Choose from: {', '.join(moves)}.")
    return moves[move]


def _given(setting: Any, automatic: Any = None) -> Any:
    return automatic if setting == "auto" else setting
