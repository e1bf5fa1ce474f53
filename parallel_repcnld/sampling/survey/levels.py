"""A descent with learnt noise: the parameters with the levels held, then the levels, in turn."""

from collections.abc import Callable, Sequence

import numpy as np

from parallel_repcnld.inference.noise.level_marginal import LevelMarginal
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.modes import Mode
from parallel_repcnld.sampling.survey.descent import Descent, Ending
from parallel_repcnld.sampling.survey.landscape import Landscape

MOST_TURNS = 20
BUDGETS = 3  # of a plain descent
SETTLED = 0.01  # the squared change of the levels, in standard deviations


def make_descent(
    land: Landscape, known: Sequence[Mode], budget: float, pause: Callable[[], None]
) -> Descent:
    if land.potential.learnt:
        return LevelledDescent(land, known, BUDGETS * budget, pause)
    return Descent(land, known, budget, pause)


class LevelledDescent(Descent):
    def run_from_draw(self, state: State, number: int) -> Ending:
        """At a known mode's levels, a descent into that mode ends early. But groups of readings
        may disagree, with a mode for each, so every other descent weighs them at random."""
        land, position = self._land, state.position.copy()
        first = land.potential.prior.model_size
        is_one = len(position) == first + 1
        if self._known and (is_one or number % 2):
            position[first:] = self._known[0].fit.mean[first:]
        else:
            share = 0.5 if self._known else 1.0
            position += share * (
                LevelMarginal(land.potential, state, None).peak().position - position
            )
        return self.run(land.at(position))

    def run(self, state: State, metric: Metric | None = None) -> Ending:
        land, first = self._land, self._land.potential.prior.model_size
        for turn in range(1, MOST_TURNS + 1):
            if not np.isfinite(land.energy(state)):
                break
            mode, is_finished, *_ = ending = super().run(state, metric)
            if mode is None:
                return ending
            marginal, metric = LevelMarginal(land.potential, self._state, self._linear), mode.fit
            peak = marginal.peak()
            axes = np.eye(len(peak.gradient), len(peak.position), first)
            scales = np.concatenate([metric.scales, peak.typical_curvatures**-0.5])
            fit = Metric(metric.mean, np.vstack([metric.directions, axes]), scales)
            is_settled = fit.squared_distance(peak.position) < SETTLED
            if is_settled or land.work > self._budget or turn == MOST_TURNS:
                found = Mode(fit, mode.energy, marginal.floors(peak))
                return Ending(found, is_finished and is_settled, land.work)
            state = land.at(peak.position)
        return Ending(None, False, land.work)
