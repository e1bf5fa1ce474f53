"""How much of the work the hot replica gets."""

from parallel_repcnld.sampling import steps
from parallel_repcnld.sampling.ladder import Ladder, Lessons

HOT_EVERY = 10  # enough to go on looking out for other modes


def resized(ladder: Ladder, lessons: Lessons) -> Lessons:
    """On the cold replica's ranks.

    Round trips bring nothing where the cold replica mixes fast by itself, and warm-up has met no
    mode that the survey lacked. A hot replica on a cheap coarse model costs too little to matter.
    """
    plan, leaps = ladder.plan, lessons.leaps
    is_complete = len(lessons.modes) == lessons.surveyed > 0 or (
        lessons.surveyed and leaps.shifts is not None
    )
    is_costly = not ladder.strategy.delayed_acceptance
    is_fast = is_costly and ladder.replicas[0].tuner.mixes_fast()
    is_needless = leaps.acceptance > steps.GOOD_DRAWS or (is_complete and is_fast)
    return lessons._replace(hot_every=HOT_EVERY if plan.sizes_ladder and is_needless else 1)
