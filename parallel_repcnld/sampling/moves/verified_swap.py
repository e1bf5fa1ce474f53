"""A swap between fidelities, made exact: each side evaluates the other's state, and it may fall."""

import math

from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.records import Energies, Replicas, SwapTuning


def exchange(ladder: Replicas) -> None:
    take_states(ladder, ladder.decide_swaps(paper.swap))


def take_states(ladder: Replicas, arrivals: dict[int, State]) -> None:
    pairs, here, before = ladder.unverified(arrivals), ladder.replicas, {}
    for level in (level for level in here if level in pairs or level - 1 in pairs):
        here[level].prepare_to_move()  # while the model still holds that solution
        before[level] = here[level].state
    paper.take_states(ladder, arrivals)
    fallen = ladder.verify_swaps(log_acceptance, pairs) if pairs else {}
    for level in before.keys() & fallen.keys():  # it keeps what the other model has found there
        here[level].state = before[level]._replace(known=fallen[level].known | before[level].known)


def log_acceptance(before: Energies, after: Energies, tuning: SwapTuning) -> float:
    """From (U(x), Ũ(y)) and (U(y), Ũ(x)), where x was the colder state and y the hotter."""
    if not all(map(math.isfinite, after)):
        return -math.inf
    exact = (before[0] - after[0]) / tuning.cold_temperature
    exact += (before[1] - after[1]) / tuning.hot_temperature
    return exact + paper.log_swap_rate(*after, tuning) - paper.log_swap_rate(*before, tuning)
