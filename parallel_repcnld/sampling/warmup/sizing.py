"""How many temperatures the ladder gets, and how much of the work."""

import math

import numpy as np

from parallel_repcnld.sampling import steps, streams
from parallel_repcnld.sampling.ladder import Ladder, Lessons
from parallel_repcnld.sampling.moves.rungs import Spacing
from parallel_repcnld.sampling.replica import Replica

HOT_EVERY = 10  # enough to go on looking out for other modes
FEW_HOLES, FEWEST_TO_SETTLE = 0.02, 200
PRIOR_DRAWS = 16
MOST_RUNGS = 12
CLOSER = 0.7  # than the first two temperatures, whose swap rate is too low for a long ladder
WORTHWHILE_TRIPS = 0.004  # in a step


def spacing(ladder: Ladder, hot: Replica, is_first: bool, is_final: bool) -> Spacing:
    """On the hot replica's ranks. Where no survey has come to an end, round trips are the search.

    More temperatures get a trial, and stay if states come down them often enough.
    """
    lessons, trips = ladder.lessons, hot.trips
    if is_final:
        return (
            lessons.spacing if trips.made >= max(WORTHWHILE_TRIPS * trips.tried, 1) else Spacing()
        )
    if not is_first or lessons.surveyed:
        return lessons.spacing
    potential, ratio = hot.target.potential, hot.target.temperature**CLOSER
    stream = streams.stream(ladder.plan.seed, streams.SETTLING, ladder.steps_done, 1)
    draws = map(potential.state_at, stream.standard_normal((PRIOR_DRAWS, potential.prior.size)))
    misfits = np.array([hot.target.tempered_energy(potential.with_value(each)) for each in draws])
    misfits = misfits[np.isfinite(misfits)]
    # At the hottest, ψ/τ varies over the prior by about 1.
    span = misfits.std() / hot.target.temperature if len(misfits) else 0.0
    rungs = math.ceil(math.log(max(span, 1.0)) / math.log(ratio))
    return Spacing(rungs, ratio) if rungs <= MOST_RUNGS else Spacing()


def with_trusted_leaps(cold: Replica, lessons: Lessons) -> Lessons:
    """The chains have other moves too, and so may find mass that the mixture's own draws missed."""
    if lessons.leaps.acceptance and cold.holes.made > FEW_HOLES * cold.holes.tried + 1:
        return lessons._replace(leaps=lessons.leaps._replace(acceptance=0.0), hot_every=1, stride=1)
    return lessons


def is_settled(ladder: Ladder, lessons: Lessons) -> bool:
    """Whether the cold replica's draws are nearly independent, so that little is left to learn."""
    cold = ladder.replicas[0]
    if lessons.leaps.acceptance > steps.GOOD_DRAWS:
        return cold.holes.tried >= FEWEST_TO_SETTLE
    is_plain = (
        len(lessons.modes) == lessons.surveyed == 1 and not ladder.strategy.delayed_acceptance
    )
    return is_plain and cold.tuner.is_independent()


def hot_every(ladder: Ladder, lessons: Lessons) -> int:
    """On the cold replica's ranks.

    Round trips bring nothing where the cold replica mixes fast by itself, and warm-up has met no
    mode that the survey lacked. A hot replica on a cheap coarse model costs too little to matter.
    """
    leaps, is_costly = lessons.leaps, not ladder.strategy.delayed_acceptance
    is_complete = len(lessons.modes) == lessons.surveyed or leaps.shifts is not None
    is_fast = is_complete and is_costly and ladder.replicas[0].tuner.mixes_fast()
    return HOT_EVERY if lessons.surveyed and (is_fast or leaps.acceptance > steps.GOOD_DRAWS) else 1
