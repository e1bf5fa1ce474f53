"""What one step of a ladder is made of. A new kind of move is listed here, once."""

from collections.abc import Callable
from typing import Any

from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.moves import subchain_swap, verified_swap
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Replicas, Strategy

Part = Callable[[Any], None]  # takes the ladder, which it knows by the protocol `Replicas`


def compose(plan: Plan, strategy: Strategy, modes: int) -> list[Part]:
    jumps: list[Part] = [jump] if modes > 1 else []
    swap = verified_swap.exchange if plan.swaps.verifies_swaps else paper.exchange
    if not strategy.delayed_acceptance:
        return [*jumps, paper.move, swap]
    if plan.balance.swaps_in_subchain:
        return [*jumps, subchain_swap.step]
    return [*jumps, move_with_subchain, swap]


def jump(ladder: Replicas) -> None:
    if cold := ladder.replicas.get(0):
        cold.jump()


def move_with_subchain(ladder: Replicas) -> None:
    for level, replica in ladder.replicas.items():
        if level:
            replica.move()
        else:
            replica.move_by_subchain(midway=lambda: None)
            replica.end_move()
