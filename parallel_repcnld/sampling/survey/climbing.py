"""Kicks: descents from a good mode, pushed aside.

Scouts start from the best modes, and every survey sends a few. Where descents from the prior keep
ending somewhere new, or a scout finds what they missed, they prove nothing. Then climbers also work
their way up from draws of the prior, each on its own, and several must reach the same height.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.modes import Mode, draw, laplace_weights
from parallel_repcnld.sampling.survey import shifts
from parallel_repcnld.sampling.survey.search import Search
from parallel_repcnld.sampling.survey.shifts import Shift

SCOUT = -1  # in place of a climber's index
SCOUTS_AN_END, MOST_CALM_SCOUTS = 6, 48
SCOUTS_A_DIRECTION, TRIES_A_DIRECTION, MOST_DIRECTIONS = 12, 10, 32
CLIMBERS, FEWEST_AT_TOP, SHARE_AT_TOP = 8, 3, 0.25
# In log weight: under the best for the first three, and over the mode before for the last.
AT_TOP, NEWS, WORTH_A_SHIFT, BETTER = 3.0, 6.0, 9.0, 0.1
KICK_SIZES = (0.2, 2.5)  # in prior standard deviations


class Climber(NamedTuple):
    mode: Mode | None = None  # None: it has yet to descend from the prior
    failures: int = 0


@dataclass
class Climb:
    climbers: list[Climber] = field(default_factory=list)  # none unless it is rugged
    given_up: int = 0  # climbers that stuck below the top, and were replaced
    kicks: int = 0
    scouts: int = 0
    last_news: int = 0  # the count of scouts then
    ways: list[Array] = field(default_factory=list)  # between any neighbours, for kicks
    shifts: list[Shift] = field(default_factory=list)  # between heavy ones, for the chains

    def next_round(self, search: Search, size: int) -> list[int]:
        """The climber, or SCOUT, of each kick. Empty once they have come back empty."""
        if not search.modes:
            return []
        wanted = max(self._scouts_wanted(search) - self.scouts, 0)
        below = self._below_top(search)
        if not below and self.has_no_room(search):
            return []
        if not below:
            return [SCOUT] * min(wanted, size)
        fresh = [index for index in below if self.climbers[index].mode is None]
        under_way = [index for index in below if index not in fresh]
        # No more at once than one may fail, or a round's kicks would mostly repeat one another.
        each = min(max(size // (len(below) + 1), 1), _patience(search) // 2)
        return [SCOUT] * min(wanted, each) + fresh + under_way * each

    def origin(self, search: Search, who: int, number: int, stream: np.random.Generator) -> Mode:
        if who != SCOUT and (own := self.climbers[who].mode):
            return own
        appeal = np.sqrt(laplace_weights(search.modes))
        return search.modes[draw(stream, appeal / appeal.sum()) if number % 2 else 0]

    def kick(self, origin: Mode, who: int, number: int, stream: np.random.Generator) -> Array:
        """Scouts from the best mode try every known way in turn, so that none is left out."""
        in_turn = who == SCOUT and number % 2 == 0
        if self.climbers and self.ways and (in_turn or stream.random() < 0.5):
            turn = number // 2 if in_turn else int(stream.integers(2 * len(self.ways)))
            return self.ways[turn // 2 % len(self.ways)] * (-1.0) ** turn
        centre, directions, _ = origin.fit
        size = math.exp(stream.uniform(*np.log(KICK_SIZES)))
        kind, kick = stream.integers(3), stream.standard_normal(len(centre))
        if kind == 0:  # a few entries are drawn anew
            return (kick - centre) * (stream.permutation(len(centre)) <= stream.integers(3))
        if kind == 1 and len(directions):
            return np.asarray(np.sign(kick[0]) * size * stream.choice(directions))
        informed = directions.dot(kick).dot(directions) if len(directions) else kick
        return np.asarray(2 * size * informed / np.linalg.norm(informed))

    def note(self, search: Search, who: int, origin: Mode, end: Mode | None, is_new: bool) -> None:
        """After `end` has joined the search's modes, if it is heavy enough."""
        self.kicks += 1
        self.scouts += who == SCOUT
        if who != SCOUT:
            own, failures = self.climbers[who]
            is_better = end and (own is None or end.log_weight > own.log_weight + BETTER)
            self.climbers[who] = Climber(end) if is_better else Climber(own, failures + 1)
        if end is not None and self.joins(search, origin, end, is_new):
            self.last_news = self.scouts
            self.begin()

    def joins(self, search: Search, origin: Mode, end: Mode, is_new: bool) -> bool:
        """Keeps the way between two modes. True if the end counts, and no shift led there."""
        best, way = search.modes[0], end.fit.mean - origin.fit.mean
        level = min(origin.log_weight, end.log_weight)
        is_reached = level > best.log_weight - WORTH_A_SHIFT
        is_known = is_reached and shifts.is_sum(way, shifts.rows(self.shifts, len(way)), best.fit)
        self.ways.append(way)
        if is_reached and (is_new or origin is best) and not origin.holds(end.fit.mean):
            self.shifts.append(Shift(way, level))
        is_best = end.log_weight > best.log_weight - BETTER > origin.log_weight
        return is_new and end.log_weight > best.log_weight - NEWS and (is_best or not is_known)

    def begin(self) -> None:
        self.climbers = self.climbers or [Climber()] * CLIMBERS

    def end_round(self, search: Search) -> None:
        if not search.modes:
            return
        best = search.modes[0]
        self.ways = shifts.basis(self.ways, best.fit, 3 * _directions(search))
        heavy = [each for each in self.shifts if each.level > best.log_weight - WORTH_A_SHIFT]
        self.shifts = shifts.needed(heavy, best.fit)
        if self.climbers and not self._below_top(search) and not self.agrees(search):
            stuck = [not _is_at_top(each, search) for each in self.climbers]
            self.given_up += sum(stuck)
            pairs = zip(self.climbers, stuck, strict=True)
            self.climbers = [Climber() if is_stuck else each for each, is_stuck in pairs]

    def at_top(self, search: Search) -> int:
        return sum(_is_at_top(each, search) for each in self.climbers)

    def agrees(self, search: Search) -> bool:
        climbs = len(self.climbers) + self.given_up
        return self.at_top(search) >= max(FEWEST_AT_TOP, min(SHARE_AT_TOP * climbs, CLIMBERS))

    def is_open(self, search: Search) -> bool:
        if not self.climbers:
            return False
        is_short = self.scouts < 0.75 * self._scouts_wanted(search)
        return is_short or self.has_no_room(search) or not self.agrees(search)

    def has_no_room(self, search: Search) -> bool:
        """For the modes, nor for the shifts between them, so that more finds would be in vain."""
        return search.is_full and len(self.shifts) == shifts.MOST_SHIFTS

    def _scouts_wanted(self, search: Search) -> int:
        if not self.climbers:
            return min(SCOUTS_AN_END * (len(search.modes) + len(search.light)), MOST_CALM_SCOUTS)
        least, sweep = SCOUTS_A_DIRECTION * _directions(search), 4 * len(self.ways)
        return max(least, 2 * self.last_news, self.last_news + sweep)

    def _below_top(self, search: Search) -> list[int]:
        """Those that have not given up."""
        return [
            index
            for index, each in enumerate(self.climbers)
            if each.failures < _patience(search) and not _is_at_top(each, search)
        ]


def _is_at_top(climber: Climber, search: Search) -> bool:
    return bool(climber.mode and climber.mode.log_weight > search.modes[0].log_weight - AT_TOP)


def _directions(search: Search) -> int:
    fit = search.modes[0].fit
    return min(max(len(fit.scales), min(len(fit.mean), 4)), MOST_DIRECTIONS)


def _patience(search: Search) -> int:
    return TRIES_A_DIRECTION * _directions(search)
