"""What the survey found and warm-up chose, for the screen and for the result file."""

from collections.abc import Sequence
from typing import Any

from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.sampling.modes import Mode, laplace_weights
from parallel_repcnld.sampling.survey.rounds import Closing

WEIGHTS_SHOWN = 8


def survey_line(closing: Closing, modes: Sequence[Mode]) -> str:
    line = f"survey: {len(modes)} mode(s) in {closing.descents} descents"
    if len(modes) > 1:
        weights = [f"{each:.2g}" for each in laplace_weights(modes)[:WEIGHTS_SHOWN]]
        line += f", with Laplace weights {', '.join(weights)}" + ", ..." * (
            len(modes) > WEIGHTS_SHOWN
        )
    return line + "; it was still finding new ones" * closing.is_open


def choice(ladder: Ladder) -> str:
    plan, (move, is_delayed), modes = ladder.plan, ladder.strategy, len(ladder.lessons.modes)
    kinds = {"langevin": "Langevin" if plan.tuning.has_gradient else "pCN"}
    text = f"{kinds.get(move, move)} steps"
    if "coarse" in plan.fidelities or is_delayed:
        text += (
            " on the coarse model, checked by the fine one" if is_delayed else " on the fine model"
        )
    return text + f", and jumps between {modes} modes" * (modes > 1)


def for_file(closing: Closing, ladder: Ladder) -> dict[str, Any]:
    modes, weights = ladder.lessons.modes, laplace_weights(ladder.lessons.modes).tolist()
    floors = modes[0].noise_floors if modes else None
    return {
        **({} if floors is None else {"noise_floors": floors.tolist()}),
        "descents": closing.descents,
        "unfinished": closing.unfinished,
        "is_open": closing.is_open,
        "surveyed": closing.modes,
        "modes": [
            {"energy": mode.energy, "weight": weight}
            for mode, weight in zip(modes, weights, strict=True)
        ],
        "move": choice(ladder),
        "has_wrong_slope": ladder.replicas[0].tuner.accuracy.has_wrong_slope,
    }
