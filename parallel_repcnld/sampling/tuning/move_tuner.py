"""Learns one replica's `Tuning`: its step size, metric and persistence."""

import math
from dataclasses import dataclass

import numpy as np

from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Info, Metric, Target, Tuning
from parallel_repcnld.sampling.tuning import metric as metrics
from parallel_repcnld.sampling.tuning.reservoir import FEWEST_TO_LEARN_FROM, Reservoir
from parallel_repcnld.sampling.tuning.step_size import StepSizeTuner

# A rejection reverses the momentum, so persistent steps must be accepted more often.
TARGET_ACCEPTANCE = {"pcn": 0.3, "langevin": 0.574, "persistent": 0.85}
# Until a chain has found the posterior, it needs to lose its momentum and not keep it.
WINDOWS_WITHOUT_PERSISTENCE = 2
LARGEST_PERSISTENCE = 0.99
# A subchain drops its momentum at the end anyway. Keeping it longer still costs ESS in the tails.
CROSSINGS_IN_SUBCHAIN = 1.75


@dataclass(init=False)
class MoveTuner:
    step: StepSizeTuner
    metric: Metric
    visited: Reservoir
    windows: int = 0
    spread: float = 0.0  # the widest standard deviation over the metric's, once known

    def __init__(self, plan: Plan, level: int, size: int) -> None:
        self._plan, self._is_subchain = plan, plan.delayed_acceptance and level == 0
        kind = "langevin" if plan.persistence in (None, 0) else "persistent"
        rate = TARGET_ACCEPTANCE[kind if plan.has_gradient else "pcn"]
        self.step = StepSizeTuner(plan.step_sizes[level], rate)
        self.metric, self.visited = Metric.identity(size), Reservoir.for_vectors(size, 2048)

    def tuning(self) -> Tuning:
        persistence = self._plan.persistence
        if persistence is None:
            # Momentum lasts about as long as it takes to cross the widest direction.
            reach = self.spread * (CROSSINGS_IN_SUBCHAIN if self._is_subchain else 1.0)
            persistence = min(reach and math.exp(-self._angle() / reach), LARGEST_PERSISTENCE)
        return Tuning(self.step.step_size, self.metric, persistence)

    def moves_to_cross(self) -> float | None:
        """About how many moves lead to an independent draw, once that is known."""
        return 1 + 2.5 * self.spread / self._angle() if self.spread else None

    def watch(self, state: State, target: Target, info: Info) -> Tuning:
        if self._plan.tunes_step_size:
            self.step.update(info.accepted)
        if info.accepted and self._plan.learns_metric:
            root_weight, gradient = math.sqrt(target.prior_weight), target.gradient(state)
            gradient = np.zeros(0) if gradient is None else gradient / root_weight
            self.visited.add(root_weight * state.position, gradient)
        return self.tuning()

    def end_window(self, target: Target) -> None:
        self.step.restart()
        self.windows += 1
        spread = self.spread or 1.0
        if len(self.visited) >= FEWEST_TO_LEARN_FROM:
            positions, gradients = map(np.array, self.visited.arrays)
            if self._plan.has_gradient:
                learnt = metrics.fit_to_gradients(positions, gradients)
            else:
                learnt = metrics.fit_to_draws(positions, self.metric)
            # A subchain that is too long comes back to its start, so chance must not widen it.
            widest = metrics.held_out_spread if self._is_subchain else metrics.widest_spread
            spread = round(widest(learnt, positions), 1)  # a solver's rounding must not reach it
            self.metric = learnt._replace(mean=learnt.mean / math.sqrt(target.prior_weight))
            self.visited = Reservoir(self.visited.capacity)
        is_time = self.windows > WINDOWS_WITHOUT_PERSISTENCE
        if is_time and self._plan.has_gradient and self._plan.persistence is None:
            self.spread, self.step.target_rate = spread, TARGET_ACCEPTANCE["persistent"]

    def _angle(self) -> float:
        """A step turns the metric's Gaussian by θ in phase space, with cos θ = ρ."""
        return 2 * math.atan(math.sqrt(self.step.step_size / 2))
