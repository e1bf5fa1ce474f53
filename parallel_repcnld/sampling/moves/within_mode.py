"""Any move, in the metric of the mode that the state is in.

The mode j is drawn given the state, and the move then samples π(z) wⱼ(z).
"""

from numpy.random import Generator

from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.modes import Atlas
from parallel_repcnld.sampling.records import Info, Move, Target, Tuning


def wrap(move: Move, atlas: Atlas) -> Move:
    def step(stream: Generator, state: State, target: Target, tuning: Tuning) -> tuple[State, Info]:
        mode = atlas.draw_label(stream, state.position)
        shaped = Tuning(tuning.step_size, atlas.metrics[mode], tuning.persistence)
        return move(stream, state, share_of(target, atlas, mode), shaped)

    return step


def share_of(target: Target, atlas: Atlas, mode: int) -> Target:
    return Target(*target[:3], lambda position: float(atlas.log_shares(position)[mode]))
