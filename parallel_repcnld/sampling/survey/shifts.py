"""The few short ways between neighbouring modes, of which all the longer ones are sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.metric import Metric

NEAR = 2.0  # in posterior standard deviations, for each term of a sum
ROUGHLY = 0.3  # of the shortest term
MOST_TERMS = 40


class Shift(NamedTuple):
    way: Array
    level: float  # the log weight of the lighter of the two modes that it joins


def is_sum(way: Array, shifts: Sequence[Shift], fit: Metric) -> bool:
    """Whether these shifts lead there closely enough for a chain, in a mode of that shape."""
    rest, terms = _reduced(way, [each.way for each in shifts])
    return bool(np.sum(fit.inverse_root(rest) ** 2) < NEAR**2 * max(len(terms), 1))


def needed(shifts: Sequence[Shift], fit: Metric) -> list[Shift]:
    """Without those that are sums of shorter ones. Of two alike, the heavier modes' stays."""
    kept: list[Shift] = []
    for shift in sorted(shifts, key=lambda each: _length(each.way)):
        alike = [index for index, each in enumerate(kept) if is_sum(shift.way, [each], fit)]
        if alike and _length(shift.way) < 1.5 * _length(kept[alike[0]].way):
            kept[alike[0]] = max(kept[alike[0]], shift, key=lambda each: round(each.level, 1))
        elif not is_sum(shift.way, kept, fit):
            kept.append(shift)
    return kept


def basis(ways: Sequence[Array], fit: Metric, most: int) -> list[Array]:
    """For kicks, which a descent then corrects: what each way adds to the shorter ones."""
    kept: list[Array] = []
    for way in sorted(ways, key=_length):
        rest, terms = _reduced(way, kept)
        is_new = _length(rest) > ROUGHLY * min(terms, default=0.0)
        if is_new and np.sum(fit.inverse_root(rest) ** 2) > NEAR**2:
            kept.append(rest)
    return sorted(kept, key=_length)[:most]


def _reduced(way: Array, others: Sequence[Array]) -> tuple[Array, list[float]]:
    """What is left once no other way shortens it, and the lengths of those that did."""
    rows = np.reshape(others, (len(others), len(way)))
    squares, terms = np.sum(rows**2, axis=1), list[float]()
    while len(rows) and len(terms) < MOST_TERMS:
        along = rows @ way
        best = int(np.argmax(gains := 2 * abs(along) - squares))
        if gains[best] <= 0:
            break
        way = way - np.sign(along[best]) * rows[best]
        terms.append(squares[best] ** 0.5)
    return way, terms


def _length(way: Array) -> float:
    """Rounded, so that a solver's rounding does not decide the order of equal ones."""
    return round(float(np.linalg.norm(way)), 4)
