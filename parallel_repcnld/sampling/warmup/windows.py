"""When the tuners act, and how a ladder's replicas come by what the others have learnt."""

import math
from typing import Any

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.ladder import Ladder, Lessons
from parallel_repcnld.sampling.modes import far_limit
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Strategy
from parallel_repcnld.sampling.tuning import model_error
from parallel_repcnld.sampling.tuning.choice import MOST_METERS, Meter
from parallel_repcnld.sampling.tuning.jump_rate import GOOD_SHIFTS, JumpTuner
from parallel_repcnld.sampling.tuning.reservoir import FEWEST_TO_LEARN_FROM, Reservoir
from parallel_repcnld.sampling.warmup import settling, sizing

WINDOW_ENDS = (0.04, 0.08, 0.14, 0.22, 0.35, 0.55, 0.85)
RUNGS_BEGIN = 0.2
STEPS_ONCE_SETTLED = 30
SHORTEST_POOLED_WINDOW = 2
CHOICE_BEGINS, TRIAL_SHARE, TRIAL_STEPS = 0.35, 0.1, (20, 200)


def step(ladder: Ladder) -> None:
    """Where the tuners are due, a ladder that pools its warm-up is left waiting for the others."""
    if not ladder.advance():
        return
    plan = ladder.plan
    if cold := ladder.replicas.get(0):
        work, cold.work = cold.work, 0.0
        is_metered = plan.survey.surveys and plan.sharing(ladder.chain)[0] < MOST_METERS
        if is_metered and not ladder.has_swapped:
            change, copies = cold.state.position - cold.departure, cold.tuner.atlas.copies
            ladder.chooser.meter.add(
                change[copies.order(cold.departure)] if copies else change, work
            )
    stop = next_stop(ladder, ladder.steps_done - 1)
    skipped = max(ladder.lessons.stride, math.ceil(ladder.haste)) - 1
    ladder.steps_done = min(ladder.steps_done + skipped, stop)
    if ladder.steps_done == stop:
        if plan.pooled_chains > 1:
            ladder.is_waiting = True
            return
        learn(ladder)
    go_on(ladder)


def next_stop(ladder: Ladder, done: int) -> int:
    stops = *window_ends(ladder.plan), ladder.lessons.trial_ends, ladder.plan.warmup
    return min(each for each in stops if each > done)


def go_on(ladder: Ladder) -> None:
    ladder.is_waiting = False
    if ladder.steps_done == ladder.plan.warmup:
        _end(ladder)
    ladder.prepare_to_move()


def window_ends(plan: Plan) -> list[int]:
    """The steps after which tuning acts. The rest of warm-up settles the step size."""
    ends, shortest = [0], max(SHORTEST_POOLED_WINDOW, FEWEST_TO_LEARN_FROM // plan.pooled_chains)
    for share in WINDOW_ENDS:
        if (end := int(share * plan.warmup)) - ends[-1] >= shortest:
            ends.append(end)
    return ends[1:]


def learn(ladder: Ladder) -> None:
    ends, done = window_ends(ladder.plan), ladder.steps_done
    if done in ends:
        _end_window(ladder, is_final=done == ends[-1])
    first_choice = next((end for end in ends if end >= int(CHOICE_BEGINS * ladder.plan.warmup)), 0)
    may_choose = ladder.plan.survey.surveys and ladder.lessons.stride == 1
    if done == ladder.lessons.trial_ends or (done == first_choice and may_choose):
        _choose(ladder)
    elif not ladder.chooser.scores:
        ladder.chooser.meter = Meter()


def _end_window(ladder: Ladder, is_final: bool) -> None:
    def retune(learnt: dict[int, Lessons]) -> tuple[Any, ...]:
        return ladder.coordinator.retune(), _moves(ladder, ladder.strategy), learnt[0]

    replicas, lessons = ladder.replicas, ladder.lessons
    surprise = None
    if lessons.modes:
        surprises = {level: each.tuner.most_surprising() for level, each in replicas.items()}
        surprise = ladder.team.decide(surprises, _worth_a_descent)
    for replica in replicas.values():
        replica.tuner.end_window(lacks_modes=lessons.leaps.shifts is not None)
    if cold := replicas.get(0):  # on every rank of the cold group, as this solves
        errors = model_error.learn(cold.model_errors, cold.potentials, *lessons[:2], is_final)
        lessons = lessons._replace(errors=errors)
        if surprise is not None:
            lessons = settling.add_mode_near(surprise, ladder, lessons)
        cold.jumps.end_window()
        cold.shifts.end_window(GOOD_SHIFTS)
        lessons = sizing.with_trusted_draws(ladder, lessons, is_final)
        if ladder.plan.shortens_warmup and sizing.is_settled(ladder, lessons):
            lessons = lessons._replace(stride=max(1, ladder.plan.warmup // STEPS_ONCE_SETTLED))
        elif len(lessons.modes) > len(ladder.lessons.modes):  # there is more to learn after all
            lessons = lessons._replace(stride=1)
    if ladder.plan.sizes_ladder:
        lessons = _resized(ladder, lessons, is_final)
    temperatures, moves, lessons = ladder.team.decide({0: lessons} if cold else {}, retune)
    ladder.follow(lessons, temperatures)
    for level, replica in replicas.items():
        replica.moves = moves[level]
        if any(each.model is not None for each in lessons.errors):
            replica.refresh_coarse_energy()


def _resized(ladder: Ladder, lessons: Lessons, is_final: bool) -> Lessons:
    ends, hot = window_ends(ladder.plan), ladder.replicas.get(1)
    is_first = ladder.steps_done == next(
        end for end in ends if end >= min(RUNGS_BEGIN * ladder.plan.warmup, ends[-1])
    )
    mine = {1: sizing.spacing(ladder, hot, is_first, is_final)} if hot else {}
    lessons = lessons._replace(spacing=ladder.team.decide(mine, lambda reports: reports[1]))
    if 0 in ladder.replicas:
        return lessons._replace(hot_every=sizing.hot_every(ladder, lessons, is_final))
    return lessons


def _moves(ladder: Ladder, strategy: Strategy) -> list[int]:
    return ladder.plan.balance.moves(strategy, ladder.replicas[0].tuner.moves_to_cross())


def _worth_a_descent(surprises: dict[int, tuple[float, Array] | None]) -> Array | None:
    found = [surprises[level] for level in sorted(surprises)]
    distance, position = max(filter(None, found), key=lambda each: each[0], default=(0, None))
    if position is None:
        return None
    return position if distance > far_limit(len(position)) else None


def _choose(ladder: Ladder) -> None:
    def decide(_: object) -> tuple[Strategy, int, list[int]]:
        cold, plan = ladder.replicas[0], ladder.plan
        length = min(max(int(TRIAL_SHARE * plan.warmup), TRIAL_STEPS[0]), TRIAL_STEPS[1])
        variances = cold.tuner.laplace.metrics[0].variances()
        cost = cold.target.potential.jacobian_cost
        stays = cold.tuner.centring.serves_fields(cold.target.potential)
        rival = ladder.chooser.next_trial(ladder.strategy, plan.rivals, variances, cost, stays)
        ends = ladder.steps_done + length
        if rival is None or ends > WINDOW_ENDS[-1] * plan.warmup:
            rival, ends = ladder.chooser.best().strategy, 0
        return rival, ends, _moves(ladder, rival)

    strategy, trial_ends, moves = ladder.team.decide({}, decide)
    ladder.chooser.meter = Meter()
    for level, replica in ladder.replicas.items():
        replica.tuner.change_to(replica.part_in(strategy))
        replica.moves = moves[level]
        if strategy.move != ladder.strategy.move:
            replica.jumps = JumpTuner()
    ladder.follow(ladder.lessons._replace(strategy=strategy, trial_ends=trial_ends))


def _end(ladder: Ladder) -> None:
    ladder.coordinator.take_counts()
    ladder.coordinator.round_trips.count = 0
    ladder.chooser.meter = Meter()
    for replica in ladder.replicas.values():
        replica.tuner.step.restart()
        replica.tuner.centring.step.restart()
        replica.ledger.end_warmup()
        replica.is_tuning = False
        replica.tuner.visited, replica.model_errors = Reservoir(0), Reservoir(0)
