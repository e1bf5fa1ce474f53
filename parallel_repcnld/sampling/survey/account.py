"""What the survey found and warm-up chose, for the screen and for the result file."""

from collections.abc import Sequence
from typing import Any

from parallel_repcnld.sampling.modes import Mode, laplace_weights
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.survey.rounds import Closing
from parallel_repcnld.sampling.tuning.warmup import Lessons

WEIGHTS_SHOWN = 8


def survey_line(closing: Closing, modes: Sequence[Mode]) -> str:
    line = f"survey: {len(modes)} mode(s) in {closing.descents} descents"
    if len(modes) > 1:
        weights = [f"{each:.2g}" for each in laplace_weights(modes)[:WEIGHTS_SHOWN]]
        line += f", with Laplace weights {', '.join(weights)}" + ", ..." * (
            len(modes) > WEIGHTS_SHOWN
        )
    return line + "; it was still finding new ones" * closing.is_open


def choice(plan: Plan, lessons: Lessons) -> str:
    plan = plan.with_strategy(lessons.strategy) if lessons.strategy else plan
    kinds = {"langevin": "Langevin" if plan.has_gradient else "pCN"}
    text = f"{kinds.get(plan.move, plan.move)} steps"
    if plan.uses_coarse:
        text += (
            " on the coarse model, checked by the fine one"
            if plan.delayed_acceptance
            else " on the fine model"
        )
    return text + f", and jumps between {len(lessons.modes)} modes" * (len(lessons.modes) > 1)


def for_file(closing: Closing, plan: Plan, lessons: Lessons) -> dict[str, Any]:
    modes, weights = lessons.modes, laplace_weights(lessons.modes).tolist()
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
        "move": choice(plan, lessons),
    }
