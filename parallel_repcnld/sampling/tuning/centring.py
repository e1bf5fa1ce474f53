"""Learns what centred steps need for θ: a guess of its posterior in each mode, and a step size."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.hierarchy.conditional import Hierarchy
from parallel_repcnld.inference.linearisation import svd
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.modes import Mode
from parallel_repcnld.sampling.moves.centred import Chart
from parallel_repcnld.sampling.records import Target
from parallel_repcnld.sampling.tuning.metric import fit_to_draws
from parallel_repcnld.sampling.tuning.step_size import StepSizeTuner

ACCEPTANCE = 0.45
GLIDES_BELOW = 0.6  # a step size
FAR_ENOUGH = 0.05  # and one of θ
MOST_GLIDING = 8  # as each costs a factorisation in every step
# How long momentum is kept, as a distance in v, by whether θ glides.
SPREADS = {False: 1.0, True: 5.0}
FEWEST_SPARE_READINGS = 12


def is_funnel(mode: Mode, potential: Potential) -> bool:
    """Whether the spread of the rest depends much on θ. If not, plain steps are as good."""
    if mode.linear is None:
        return False
    if len(potential.prior.scale_entries) or not (levels := potential.likelihood.levels):
        return True
    spent = mode.linear.rows_by_level(levels.size)
    return bool(np.any(levels.counts - spent < np.maximum(spent, FEWEST_SPARE_READINGS)))


@dataclass
class CentringTuner:
    step: StepSizeTuner = field(default_factory=lambda: StepSizeTuner(0.5, ACCEPTANCE))
    guesses: list[Metric] = field(default_factory=list)
    glides: bool = False

    def charts(self, modes: Sequence[Mode], fits: Sequence[Metric], target: Target) -> list[Chart]:
        """`fits` are the modes' at this temperature."""
        known, charts = next(each.linear for each in modes if each.linear), []
        for index, (mode, fit) in enumerate(zip(modes, fits, strict=True)):
            tempering = target.temperature, target.prior_weight
            hierarchy = Hierarchy(mode.linear or known, target.potential, *tempering)
            if [len(each.mean) for each in self.guesses[index:][:1]] != [len(hierarchy.entries)]:
                self.guesses[index:] = [_of_theta(fit, hierarchy)]
            charts.append(self._chart(hierarchy, self.guesses[index]))
        self._entries = [each.hierarchy.entries for each in charts]
        return charts

    def learn(self, mode: int, positions: Array) -> None:
        self.guesses[mode] = fit_to_draws(positions[:, self._entries[mode]], self.guesses[mode])

    def serves_fields(self, potential: Potential) -> bool:
        """Whether the linear model holds far enough in their θ for plain steps to need no trial."""
        return len(potential.prior.scale_entries) > 0 and self.step.step_size > FAR_ENOUGH

    def end_window(self, step_size: float | None) -> float:
        """Takes v's step size once momentum is kept. Returns how far momentum is to last."""
        self.glides |= step_size is not None and step_size < GLIDES_BELOW
        return SPREADS[self.glides]

    def _chart(self, hierarchy: Hierarchy, guess: Metric) -> Chart:
        """A level that can fall into a neck does not glide, as its steep upper end would slow v."""
        may_glide = np.full(len(guess.mean), self.glides)
        if hierarchy.noise:
            fitted = hierarchy.model.fits_exactly(hierarchy.noise)
            may_glide[len(hierarchy.prior.scale_entries) + np.flatnonzero(fitted)] = False
        gliding = np.flatnonzero(may_glide)[:MOST_GLIDING]
        rows = guess.root(np.eye(len(guess.mean)))[gliding]
        return Chart(hierarchy, guess, gliding, np.linalg.cholesky(rows @ rows.T).astype(float))


def _of_theta(fit: Metric, hierarchy: Hierarchy) -> Metric:
    axes = 1.0 * (hierarchy.entries[:, None] == np.arange(len(fit.mean)))
    vectors, scales, _ = svd(fit.root(axes))
    return Metric(fit.mean[hierarchy.entries], vectors.T, scales / hierarchy.prior_weight**0.5)
