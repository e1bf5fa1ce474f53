"""What one step of a ladder is made of. A new kind of move is listed here, once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.modes import Mode
from parallel_repcnld.sampling.moves import subchain_swap, verified_swap
from parallel_repcnld.sampling.moves.leap import Leaps
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Replicas, Strategy

GOOD_DRAWS = 0.25  # an acceptance rate
Part = Callable[[Any], None]  # takes the ladder, which it knows by the protocol `Replicas`


def compose(
    plan: Plan, strategy: Strategy, modes: Sequence[Mode], leaps: Leaps, rungs: int
) -> list[Part]:
    first = [*_crossings(modes, leaps), sweep_rungs] if rungs else _crossings(modes, leaps)
    swap = verified_swap.exchange if plan.swaps.verifies_swaps else paper.exchange
    if not strategy.delayed_acceptance:
        return [*first, paper.move, swap]
    if plan.balance.swaps_in_subchain:
        return [*first, subchain_swap.step]
    return [*first, move_with_subchain, swap]


def while_hot_rests(strategy: Strategy, modes: Sequence[Mode], leaps: Leaps) -> list[Part]:
    """The cold replica's part alone."""
    if leaps.acceptance > GOOD_DRAWS:
        return [draw]
    move = partial(move_cold, by_subchain=strategy.delayed_acceptance)
    return [*_crossings(modes, leaps), move]


def _crossings(modes: Sequence[Mode], leaps: Leaps) -> list[Part]:
    has_leaps = leaps.shifts is not None or leaps.has_draws or (modes and modes[0].copies)
    jumps: list[Part] = [jump] if len(modes) > 1 and not leaps.acceptance else []
    return [*jumps, leap] if has_leaps else jumps


def leap(ladder: Replicas) -> None:
    if cold := ladder.replicas.get(0):
        cold.leap()


def draw(ladder: Replicas) -> None:
    if cold := ladder.replicas.get(0):
        cold.draw()


def jump(ladder: Replicas) -> None:
    if cold := ladder.replicas.get(0):
        cold.jump()


def sweep_rungs(ladder: Replicas) -> None:
    if hot := ladder.replicas.get(1):
        hot.sweep_rungs()


def move_cold(ladder: Replicas, by_subchain: bool) -> None:
    if (cold := ladder.replicas.get(0)) and by_subchain:
        cold.move_by_subchain(midway=lambda: None)
        cold.end_move()
    elif cold:
        cold.move()


def move_with_subchain(ladder: Replicas) -> None:
    move_cold(ladder, by_subchain=True)
    for level, replica in ladder.replicas.items():
        if level:
            replica.move()
