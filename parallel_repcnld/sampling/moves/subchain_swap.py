"""A step whose swaps come halfway through the cold subchain, while it is on the coarse model.

The subchain stays reversible for the coldest pair, so its one fine solve verifies that swap too.
With the swap verified apart, a run of permeability takes 39 % longer.
"""

from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.moves import verified_swap
from parallel_repcnld.sampling.records import Replicas


def step(ladder: Replicas) -> None:
    cold, partner = ladder.replicas.get(0), ladder.replicas.get(1)
    before = partner and partner.state
    swapped: dict[int, State] = {}

    def swap() -> None:
        arrivals = ladder.decide_swaps(paper.swap, is_midway=True)
        if 0 in arrivals:
            swapped.update({level: arrivals.pop(level) for level in (0, 1)})
        verified_swap.take_states(ladder, arrivals)
        for level, replica in ladder.replicas.items():
            if level in swapped:  # momenta stay, or a rejection would have to reverse the partner's
                replica.state = swapped[level].heading_as(replica.state)

    stands = cold.move_by_subchain(midway=swap) if cold else None
    if not cold:
        swap()
    for replica in ladder.replicas.values():
        if replica is not cold:
            replica.prepare_to_move()
            replica.move()
    # The partner did not wait for the verdict, so it starts again if its swap has fallen.
    falls = swapped and not ladder.settle_subchain_swap(stands)
    if falls and partner and before:
        partner.state = before
        partner.move()
