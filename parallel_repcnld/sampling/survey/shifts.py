"""The few short ways between neighbouring modes, of which all the longer ones are sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.metric import Metric

NEAR = 2.0  # in posterior standard deviations, for each term of a sum
ROUGHLY = 0.3  # of the shortest term
MOST_TERMS = 40
MOST_SHIFTS = 96


class Shift(NamedTuple):
    way: Array
    level: float  # the log weight of the lighter of the two modes that it joins


def is_sum(way: Array, others: Array, fit: Metric) -> bool:
    """Whether these rows lead there closely enough for a chain, in a mode of that shape."""
    rest, terms = _reduced(way, others)
    return bool(np.sum(fit.inverse_root(rest) ** 2) < NEAR**2 * max(len(terms), 1))


def needed(shifts: Sequence[Shift], fit: Metric) -> list[Shift]:
    """Without those that are sums of shorter ones. Of two alike, the heavier modes' stays."""
    kept: list[Shift] = []
    ways = np.empty((len(shifts), len(fit.mean)))
    for shift in sorted(shifts, key=lambda each: _length(each.way)):
        earlier = ways[: len(kept)]
        gaps = fit.inverse_root(earlier - np.outer(np.sign(earlier @ shift.way), shift.way))
        if len(alike := np.flatnonzero(np.sum(gaps**2, axis=1) < NEAR**2)):
            kept[alike[0]] = max(kept[alike[0]], shift, key=lambda each: round(each.level, 1))
        elif not is_sum(shift.way, earlier, fit):
            ways[len(kept)] = shift.way
            kept.append(shift)
    return sorted(kept, key=lambda each: -round(each.level, 1))[:MOST_SHIFTS]


def rows(shifts: Sequence[Shift], size: int) -> Array:
    return np.reshape([each.way for each in shifts], (len(shifts), size))


def basis(ways: Sequence[Array], fit: Metric, most: int) -> list[Array]:
    """For kicks, which a descent then corrects: what each way adds to the shorter ones."""
    kept: list[Array] = []
    for way in sorted(ways, key=_length):
        rest, terms = _reduced(way, np.reshape(kept, (len(kept), len(way))))
        is_new = _length(rest) > ROUGHLY * min(terms, default=0.0)
        if is_new and np.sum(fit.inverse_root(rest) ** 2) > NEAR**2:
            kept.append(rest)
    return sorted(kept, key=_length)[:most]


def _reduced(way: Array, others: Array) -> tuple[Array, list[float]]:
    """What is left once no other way shortens it, and the lengths of those that did."""
    squares, terms = np.einsum("kn,kn->k", others, others), list[float]()
    while len(others) and len(terms) < MOST_TERMS:
        along = others @ way
        best = int(np.argmax(gains := 2 * abs(along) - squares))
        if gains[best] <= 0:
            break
        way = way - np.sign(along[best]) * others[best]
        terms.append(squares[best] ** 0.5)
    return way, terms


def _length(way: Array) -> float:
    """Rounded, so that a solver's rounding does not decide the order of equal ones."""
    return round(float(np.linalg.norm(way)), 4)
