"""A step along a thin curved ridge, whose length does not shrink with the noise.

On the surface of surface.py the posterior's density is exp(−V) det(I + JᵀJ)^(−½). This is the
Langevin step in the tangent plane, whose metric is S = (I + JᵀJ)^(−½), and then back to the surface
along the starting point's normals. That is a constrained leapfrog step, so it keeps volume. The
determinant is in the acceptance and not in the force, so no second derivative is needed.
"""

from numpy.random import Generator

from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.moves import momentum, surface
from parallel_repcnld.sampling.moves.surface import (
    Plane,
    coordinates_in,
    land,
    log_stretch,
    plane_at,
)
from parallel_repcnld.sampling.records import Info, Target, Tuning


def step(stream: Generator, state: State, target: Target, tuning: Tuning) -> tuple[State, Info]:
    # A landing that fails turns a path back whatever the luck, so keeping that gains nothing.
    push = momentum.push(stream, state, tuning.persistence, may_keep_luck=False)
    drift, beta = paper.coefficients(tuning.step_size)
    here, there, solves = plane_at(state, target), None, 0
    if here is not None:
        landed, solves = land(here, beta * push.momentum - drift * here.force, target)
        there = landed and plane_at(landed, target)
    if here is None or there is None:
        return push.refused(state), Info(False, work=solves)
    way_back = coordinates_in(there, here, target)
    carried = -(way_back + drift * there.force) / beta
    gain = target.value(state) - target.value(there.state) + log_volume_ratio(here, there, target)
    work = solves + 1 + target.potential.jacobian_cost
    work += 4 * len(here.gains) * target.accuracy.has_wrong_slope
    gain += 0.5 * float(push.momentum.dot(push.momentum) - carried.dot(carried))
    if push.threshold < gain:
        returns, solves = surface.leads_back(there, way_back, state, target)
        work += solves
        if returns:
            return push.taken(there.state, carried, gain), Info(True, work=work)
    return push.refused(state), Info(False, work=work)


def log_volume_ratio(here: Plane, there: Plane, target: Target) -> float:
    """With the true J, the two planes' |I + J J'ᵀ| are the same and cancel."""
    if target.accuracy.has_wrong_slope:
        return log_stretch(there, here, target) - log_stretch(here, there, target)
    return there.metric.log_volume - here.metric.log_volume
