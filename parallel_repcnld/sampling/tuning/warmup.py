"""When the tuners act, and how a ladder's replicas come by what the others have learnt."""

from typing import TYPE_CHECKING, Any

from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.sampling.tuning import model_error
from parallel_repcnld.sampling.tuning.reservoir import FEWEST_TO_LEARN_FROM, Reservoir

if TYPE_CHECKING:
    from parallel_repcnld.sampling.ladder import Ladder

WINDOW_ENDS = (0.04, 0.08, 0.14, 0.22, 0.35, 0.55, 0.85)


def window_ends(warmup: int) -> list[int]:
    """The steps after which tuning acts. The rest of warm-up settles the step size."""
    ends = [0]
    for share in WINDOW_ENDS:
        if (end := int(share * warmup)) - ends[-1] >= FEWEST_TO_LEARN_FROM:
            ends.append(end)
    return ends[1:]


def end_window(ladder: "Ladder", is_final: bool) -> None:
    def retune(learnt: dict[int, ErrorModel | None]) -> tuple[Any, ...]:
        moves = ladder.plan.balanced_moves(ladder.replicas[0].tuner.moves_to_cross())
        return ladder.coordinator.retune(), moves, learnt[0] or ladder.error_model

    learnt = {}
    for level, replica in ladder.replicas.items():
        replica.tuner.end_window(replica.moving_target)
        if level == 0:  # on every rank of the cold group, as this may solve adjoints
            learnt[0] = model_error.learn(replica.model_errors, replica.potentials, is_final)
    temperatures, moves, ladder.error_model = ladder.team.decide(learnt, retune)
    for level, replica in ladder.replicas.items():
        replica.moves = moves[level]
        replica.aim(temperatures[level], ladder.error_model)
        if ladder.error_model is not None:
            replica.refresh_coarse_energy()


def end_warmup(ladder: "Ladder") -> None:
    ladder.coordinator.take_counts()
    ladder.coordinator.round_trips.count = 0
    for replica in ladder.replicas.values():
        replica.tuner.step.restart()
        replica.ledger.end_warmup()
        replica.is_tuning = False
        replica.tuner.visited, replica.model_errors = Reservoir(0), Reservoir(0)
