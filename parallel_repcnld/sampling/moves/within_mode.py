"""Any move, in the metric of the mode that the state is in.

The mode j is drawn given the state, and the move then samples π(z) wⱼ(z).
"""

import numpy as np
from numpy.random import Generator

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.modes import Atlas
from parallel_repcnld.sampling.records import Info, Move, Target, Tuning


def wrap(move: Move, atlas: Atlas) -> Move:
    def step(stream: Generator, state: State, target: Target, tuning: Tuning) -> tuple[State, Info]:
        mode = atlas.draw_label(stream, state.position)
        metric = atlas.metric_near(state.position, mode)
        shaped = Tuning(tuning.step_size, metric, tuning.persistence)
        return move(stream, state, share_of(target, atlas, mode, state.position), shaped)

    return step


def share_of(target: Target, atlas: Atlas, mode: int, start: Array) -> Target:
    """Of a mode with copies, only the one that the move starts in, as its metric is that one's."""
    copies = atlas.copies
    order = copies.order(start) if copies else np.zeros(0)

    def log_share(position: Array) -> float:
        if copies and position is not start and not np.array_equal(copies.order(position), order):
            return -np.inf
        return float(atlas.log_shares(position)[mode]) if len(atlas.metrics) > 1 else 0.0

    return Target(*target[:3], log_share)
