"""How a budget is shared among the stages, from what each is expected to cost.

It all follows from counts that are known before the first solve, and so not from the ranks.
"""

import math
from typing import NamedTuple

from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.survey import fitting
from parallel_repcnld.sampling.survey.landscape import Landscape
from parallel_repcnld.sampling.survey.search import FEWEST_DESCENTS

ROUNDS = 5  # of the smoother: the prior's, and four updates
FEWEST_MEMBERS, USUAL_MEMBERS, MOST_MEMBERS = 8, 100, 1200
MOST_VALUES = 20_000_000  # of the members, and of the emulator's archive
MOST_EMULATED_PARAMETERS, MOST_ARCHIVED = 2000, 4000
FEWEST_FITS, MOST_FITS = 24, 64
TURNS = 4  # between the weights and the hyperparameters, in a descent
MANY_READINGS, READINGS_A_SOLVE = 100, 10  # the second of a Jacobian
ENSEMBLE_SHARE, SURVEY_SHARE, WARMUP_SHARE = 0.4, 0.5, 0.3  # each of what the one before leaves
SPARE, FEWEST_SPARE = 0.02, 4  # a share, and solves: a resume checks the model with one
USUAL_DESCENTS = 12  # with the probes, where an ensemble vouches for a single mode
SOLVES_FOR_CHAINS = 400  # of one. A pooled warm-up makes that grow as the root of their number.
SOLVES_TO_START = 4  # of a replica


class Costs(NamedTuple):
    """In fine solves."""

    size: int
    readings: int  # none if the model gives ψ alone
    has_gradient: bool
    has_coarse: bool
    is_smooth: bool
    jacobian: float
    chains: int
    replicas: int  # over all chains
    step: int  # of all chains, roughly
    overhead: int  # of setting up
    learns_scales: bool = False  # a field's sd or length
    has_forecasts: bool = False  # whose prior's range the ensemble's first round gives

    @classmethod
    def of(cls, fine: Potential, fidelities: list[str], chains: int, pilot_states: int) -> "Costs":
        """`pilot_states` is 0 if no coarse model is used."""
        levels, gradient = len(fidelities), 1 + fine.has_gradient
        model, readings = fine.model, len(fine.likelihood.noise_sd) * fine.has_residuals
        checks = 3 * (model.quantities is not None) + 4 * model.is_complex
        return cls(
            fine.prior.size,
            readings,
            fine.has_gradient,
            pilot_states > 0,
            not model.softenings,
            Landscape(fine, streams.stream(0)).curvature_cost,
            chains,
            chains * levels,
            chains * fidelities.count("fine") * gradient,
            levels * gradient + checks + pilot_states,
            len(fine.prior.scale_entries) > 0,
            bool(model.abilities.program.forecasts),
        )

    @property
    def descent(self) -> float:
        return (4 if self.has_gradient else 5) * self.jacobian + 20

    @property
    def fit(self) -> int:
        """The most that one randomised MAP estimate may take."""
        return round(4 * self.jacobian + 40) * (1 + self.learns_scales)

    @property
    def mode(self) -> int:
        """The most that the MAP estimate may take, from which those of a learnt field begin."""
        return TURNS * self.fit * self.learns_scales

    @property
    def least_for_fits(self) -> int:
        return self.mode + FEWEST_FITS * (self.fit + 1)

    @property
    def wants_fits(self) -> bool:
        """With no budget. Many readings make a learnt field slow, and yet its fits may be cheap."""
        is_cheap = self.readings >= max(MANY_READINGS, READINGS_A_SOLVE * self.jacobian)
        return self.learns_scales and self.has_gradient and self.is_smooth and is_cheap

    @property
    def has_dear_descents(self) -> bool:
        """Whether an ensemble comes first with no budget. Few parameters get a mixture."""
        if self.has_gradient or self.has_coarse:
            is_dear = self.descent > 2 * ROUNDS * USUAL_MEMBERS or self.wants_fits
            return is_dear and not self.has_coarse
        return self.size > fitting.MOST_PARAMETERS[False]

    @property
    def may_emulate(self) -> bool:
        is_small = MOST_ARCHIVED * (self.size + self.readings) <= MOST_VALUES
        is_needed = not (self.has_gradient or self.has_coarse)
        return is_needed and is_small and self.size <= MOST_EMULATED_PARAMETERS

    @property
    def most_members(self) -> int:
        return min(MOST_VALUES // (self.size + self.readings), MOST_MEMBERS)

    @property
    def allows_ensemble(self) -> bool:
        return bool(self.readings) and self.most_members >= FEWEST_MEMBERS

    @property
    def survey(self) -> float:
        is_vouched_for = self.readings and self.has_dear_descents and not self.has_gradient
        descents = USUAL_DESCENTS if is_vouched_for else FEWEST_DESCENTS
        return self.descent * descents * (TURNS if self.learns_scales else 1)

    @property
    def least_for_chains(self) -> float:
        """With less they would spoil the warm-up, which a larger budget could not do again."""
        steps = SOLVES_FOR_CHAINS * math.sqrt(self.chains) + SOLVES_TO_START * self.replicas
        return steps + 2 * self.descent


class Sizes(NamedTuple):
    members: int  # of the smoother
    smoother: int  # its solves
    total: int  # with those of the emulator's rounds or the randomised MAP estimates


def share_out(costs: Costs, budget: float, steps: int = 0) -> Sizes:
    """Where the chains have no hope, the ensemble takes it all.

    With no budget it adds at most a share to the solves of the survey and of so many `steps`.
    """
    if budget == math.inf:
        total = max(
            int(ENSEMBLE_SHARE * (costs.survey + steps * costs.step)), ROUNDS * USUAL_MEMBERS
        )
        smoother = min(total, 2 * ROUNDS * USUAL_MEMBERS)
        members = evenly(USUAL_MEMBERS, costs.chains)
        fitting = costs.wants_fits * (costs.mode + max(FEWEST_FITS, costs.chains) * (costs.fit + 1))
        return Sizes(members, smoother, smoother + fitting if costs.has_gradient else total)
    usable = budget - costs.overhead - max(SPARE * budget, FEWEST_SPARE)
    training = ROUNDS * USUAL_MEMBERS + 20 * costs.size
    is_hopeful = usable >= costs.survey / SURVEY_SHARE + costs.may_emulate * min(
        training, MOST_ARCHIVED
    )
    is_hopeful &= usable * (1 - ENSEMBLE_SHARE) >= costs.least_for_chains
    total = max(int(usable * (ENSEMBLE_SHARE if is_hopeful else 1)), ROUNDS * FEWEST_MEMBERS)
    emulates = costs.may_emulate and total >= training
    fits = costs.has_gradient and total >= ROUNDS * USUAL_MEMBERS + costs.least_for_fits
    if emulates or fits:
        members = USUAL_MEMBERS
    else:  # a member for each parameter leaves none of them out
        members = max(costs.size + 20, USUAL_MEMBERS) if is_hopeful else MOST_MEMBERS
    members = max(min(members, total // ROUNDS, costs.most_members), FEWEST_MEMBERS)
    smoother = min(total - fits * costs.least_for_fits, 2 * ROUNDS * members)
    return Sizes(evenly(members, costs.chains), smoother, total)


def evenly(tasks: int, chains: int) -> int:
    """Fewer, if a last wave of them would leave most of the ranks idle."""
    return tasks - tasks % chains if tasks > chains > 3 * (tasks % chains) else tasks
