"""One replica's kernel settings, and how warm-up learns them."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from parallel_repcnld.config.sections import Sampler
from parallel_repcnld.inference.potential import State
from parallel_repcnld.sampling import preconditioner
from parallel_repcnld.sampling.pcnld import Kernel
from parallel_repcnld.sampling.target import Target
from parallel_repcnld.sampling.tuning import Reservoir, StepSizeTuner

# A rejection reverses the momentum, so persistent steps must be accepted more often.
TARGET_ACCEPTANCE = {"pcn": 0.3, "langevin": 0.574, "persistent": 0.85}
FEWEST_DRAWS_TO_LEARN_FROM = 8
# Until a chain has found the posterior, it needs to lose its momentum and not keep it.
WINDOWS_WITHOUT_PERSISTENCE = 2
LARGEST_PERSISTENCE = 0.99
# A subchain drops its momentum at the end anyway. Keeping it longer still costs ESS in the tails.
CROSSINGS_IN_SUBCHAIN = 1.75


class Adaptation:
    def __init__(
        self, settings: Sampler, step_size: float, size: int, has_gradient: bool, is_subchain: bool
    ) -> None:
        self._settings = settings
        self._is_subchain = is_subchain
        self._has_gradient = has_gradient
        kind = "langevin" if settings.persistence in ("auto", 0) else "persistent"
        self._tuner = StepSizeTuner(step_size, TARGET_ACCEPTANCE[kind if has_gradient else "pcn"])
        self._preconditioner = preconditioner.Preconditioner.identity(size)
        self._visited = Reservoir.for_vectors(size, 2048)
        self._windows = 0
        self._spread = 0.0  # the widest standard deviation over the preconditioner's, once known

    def kernel(self, target: Target) -> Kernel:
        step_size, persistence = self._tuner.step_size, self._settings.persistence
        if persistence == "auto":
            # Momentum lasts about as long as it takes to cross the widest direction.
            reach = self._spread * (CROSSINGS_IN_SUBCHAIN if self._is_subchain else 1.0)
            persistence = reach and math.exp(-self._angle() / reach)
            persistence = min(persistence, LARGEST_PERSISTENCE)
        return Kernel(target, self._preconditioner, step_size, persistence)

    def moves_to_cross(self) -> float | None:
        """About how many moves lead to an independent draw, once that is known."""
        return 1 + 2.5 * self._spread / self._angle() if self._spread else None

    def _angle(self) -> float:
        """A step turns the preconditioner's Gaussian by θ in phase space, with cos θ = ρ."""
        return 2 * math.atan(math.sqrt(self._tuner.step_size / 2))

    def learn(self, target: Target, state: State, accepted: bool) -> None:
        if self._settings.step_size == "auto":
            self._tuner.update(accepted)
        if accepted and self._settings.preconditioner == "learned":
            root_weight, gradient = math.sqrt(target.prior_weight), target.gradient(state)
            gradient = np.zeros(0) if gradient is None else gradient / root_weight
            self._visited.add(root_weight * state.position, gradient)

    def end_window(self, target: Target) -> None:
        self._tuner.restart()
        self._windows += 1
        spread = self._spread or 1.0
        if len(self._visited.pairs) >= FEWEST_DRAWS_TO_LEARN_FROM:
            positions, gradients = self._visited.arrays()
            if self._has_gradient:
                learnt = preconditioner.fit_to_gradients(positions, gradients)
            else:
                learnt = preconditioner.fit_to_draws(positions, self._preconditioner)
            # A subchain that is too long comes back to its start, so chance must not widen it.
            widest = learnt.held_out_spread if self._is_subchain else learnt.widest_spread
            spread = round(widest(positions), 1)  # so that a solver's rounding does not reach it
            self._preconditioner = learnt._replace(
                mean=learnt.mean / math.sqrt(target.prior_weight)
            )
            self._visited = Reservoir(self._visited.capacity)
        is_time = self._windows > WINDOWS_WITHOUT_PERSISTENCE
        if is_time and self._has_gradient and self._settings.persistence == "auto":
            self._spread, self._tuner.target_rate = spread, TARGET_ACCEPTANCE["persistent"]

    def end_warmup(self) -> None:
        self._tuner.restart()
        self._visited = Reservoir(0)

    def snapshot(self) -> dict[str, Any]:
        return {
            "tuner": asdict(self._tuner),
            "preconditioner": self._preconditioner._asdict(),
            "visited": self._visited.snapshot(),
            "windows": self._windows,
            "spread": self._spread,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._tuner = StepSizeTuner(**saved["tuner"])
        self._preconditioner = preconditioner.Preconditioner(**saved["preconditioner"])
        self._visited.restore(saved["visited"])
        self._windows, self._spread = saved["windows"], saved["spread"]
