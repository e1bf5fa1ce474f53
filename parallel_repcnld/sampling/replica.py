"""One state at one temperature and fidelity, with its random stream and its tuning."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.sections import Sampler
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.likelihood import Likelihood
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.potential import Evaluation, Potential, State
from parallel_repcnld.inference.prior import GaussianPrior
from parallel_repcnld.sampling import delayed_acceptance, pcnld, preconditioner, streams
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.target import Target
from parallel_repcnld.sampling.tuning import Reservoir, StepSizeTuner

TARGET_ACCEPTANCE = {"langevin": 0.574, "pcn": 0.3}
DIVERGED_PRIOR_ENERGY = 1e12
FEWEST_DRAWS_TO_LEARN_FROM = 8


class Replica:
    def __init__(
        self,
        chain: int,
        level: int,
        settings: Sampler,
        plan: Plan,
        models: Mapping[str, CheckedModel],
        likelihood: Likelihood,
        prior: GaussianPrior,
    ) -> None:
        self.fidelity = plan.fidelities[level]
        self.ledger = Ledger()
        self.is_tuning = settings.warmup > 0
        self.divergence: str | None = None
        self.acceptance_rate = 1.0
        self._settings = settings
        self._moves = plan.moves[level]
        self._is_delayed = plan.delayed_acceptance and level == 0
        self._random = streams.replica_stream(settings.seed, chain, level)
        self._potentials = {
            name: Potential(model, likelihood, prior, self.ledger) for name, model in models.items()
        }
        self.set_temperature(plan.temperatures[level])
        has_gradient = self._moving_target.potential.has_gradient
        self._preconditioner = preconditioner.Preconditioner.identity(prior.size)
        self.tuner = StepSizeTuner(
            plan.step_sizes[level], TARGET_ACCEPTANCE["langevin" if has_gradient else "pcn"]
        )
        self._visited = Reservoir(_capacity(prior.size, 2048))
        self.model_errors = Reservoir(_capacity(prior.size + len(likelihood.noise_sd), 1024))
        self._learns_model_error = level == 0 and settings.learn_model_error
        self.state = self.target.potential.state_at(np.zeros(prior.size))

    def set_temperature(self, temperature: float) -> None:
        tempers_prior = self._settings.tempering == "posterior"
        self.target = Target(self._potentials[self.fidelity], temperature, tempers_prior)
        self._moving_target = self.target
        if self._is_delayed:
            self._moving_target = self.target._replace(potential=self._potentials["coarse"])

    def start_at(self, position: Array) -> str | None:
        """Returns why the model fails there, if it does."""
        self.state = self.target.potential.with_value(self.target.potential.state_at(position))
        self.prepare_to_move()
        return next(filter(None, (each.last_failure for each in self._potentials.values())), None)

    def move(self) -> None:
        """One step's moves. Afterwards the state's energy is known, but perhaps not its gradient."""
        if not self._settings.adjusted:
            self._move_unadjusted()
            return
        start = self.state
        end, accepted_moves = start, 0
        for _ in range(self._moves):
            end, accepted = pcnld.adjusted_step(self._random, end, self._kernel())
            accepted_moves += accepted
            if self.is_tuning:
                self._learn(end, accepted)
        self.acceptance_rate = accepted_moves / self._moves
        if self._is_delayed and accepted_moves:
            end = self.evaluate(end)
            targets = self.target, self._moving_target
            self.acceptance_rate = delayed_acceptance.accepts(self._random, start, end, *targets)
        self.state = end if self.acceptance_rate else start

    def evaluate(self, state: State) -> State:
        """The state with this replica's energy known."""
        is_new = self.fidelity not in state.known
        state = self.target.potential.with_value(state)
        if is_new and self.is_tuning and self._learns_model_error and "coarse" in state.known:
            fine, coarse = state.known["fine"].output, state.known["coarse"].output
            if fine is not None and coarse is not None:
                self.model_errors.add(state.position, fine - coarse)
        return state

    def prepare_to_move(self) -> None:
        """Solves the adjoint at the current state, unless that is done."""
        if self.divergence is None:
            potential = self._moving_target.potential
            self.state = potential.with_gradient(self.state)
            if not self._settings.adjusted and self.state.known[self.fidelity].gradient is None:
                self.divergence = potential.last_failure

    def use_error_model(self, error_model: ErrorModel | None) -> None:
        if "coarse" in self._potentials:
            self._potentials["coarse"].error_model = error_model

    def refresh_coarse_energy(self) -> None:
        """After the error model changes, a coarse output still holds but its misfit does not."""
        known = dict(self.state.known)
        stale = known.pop("coarse", None)
        self.state = self.state._replace(known=known)
        if stale is not None and "coarse" in self._potentials:
            self.state = self._potentials["coarse"].with_output(self.state, stale.output)

    def end_window(self) -> None:
        self.tuner.restart()
        if len(self._visited.pairs) >= FEWEST_DRAWS_TO_LEARN_FROM:
            positions, gradients = self._visited.arrays()
            if self._moving_target.potential.has_gradient:
                learnt = preconditioner.fit_to_gradients(positions, gradients)
            else:
                learnt = preconditioner.fit_to_draws(positions, self._preconditioner)
            mean = positions.mean(axis=0) / math.sqrt(self.target.prior_weight)
            self._preconditioner = learnt._replace(mean=mean)
            self._visited = Reservoir(self._visited.capacity)

    def end_warmup(self) -> None:
        self.tuner.restart()
        self.is_tuning = False
        self._visited, self.model_errors = Reservoir(0), Reservoir(0)

    def snapshot(self) -> dict[str, Any]:
        return {
            "state": self.state._asdict(),
            "random": self._random.bit_generator.state,
            "is_tuning": self.is_tuning,
            "tuner": asdict(self.tuner),
            "preconditioner": self._preconditioner._asdict(),
            "visited": self._visited.snapshot(),
            "model_errors": self.model_errors.snapshot(),
            "seconds": dict(self.ledger.seconds),
            "solves": dict(self.ledger.solves),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        known = {name: Evaluation(*parts) for name, parts in saved["state"]["known"].items()}
        self.state = State(**{**saved["state"], "known": known})
        self._random.bit_generator.state = saved["random"]
        self.is_tuning = saved["is_tuning"]
        self.tuner = StepSizeTuner(**saved["tuner"])
        self._preconditioner = preconditioner.Preconditioner(**saved["preconditioner"])
        self._visited.restore(saved["visited"])
        self.model_errors.restore(saved["model_errors"])
        self.ledger.seconds.update(saved["seconds"])
        self.ledger.solves.update(saved["solves"])

    def _kernel(self) -> pcnld.Kernel:
        return pcnld.Kernel(self._moving_target, self._preconditioner, self.tuner.step_size)

    def _move_unadjusted(self) -> None:
        for _ in range(self._moves):
            self.prepare_to_move()
            if self.divergence is not None:
                return
            state = pcnld.unadjusted_step(self._random, self.state, self._kernel())
            if not state.prior_energy * self.target.prior_weight < DIVERGED_PRIOR_ENERGY:
                self.divergence = "the state ran a million prior standard deviations away"
                return
            self.state = self.evaluate(state)
            if self.state.known[self.fidelity].output is None:
                self.divergence = self.target.potential.last_failure

    def _learn(self, state: State, accepted: bool) -> None:
        if self._settings.step_size == "auto":
            self.tuner.update(accepted)
        if accepted and self._settings.preconditioner == "learned":
            root_weight = math.sqrt(self.target.prior_weight)
            gradient = self._moving_target.gradient(state)
            gradient = np.zeros(0) if gradient is None else gradient / root_weight
            self._visited.add(root_weight * state.position, gradient)


def _capacity(width: int, most: int) -> int:
    """An even number of records that keeps a reservoir to some tens of megabytes."""
    return 2 * min(most // 2, max(16, 1_000_000 // width))
