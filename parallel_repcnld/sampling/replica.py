"""One state at one temperature and fidelity, with its random stream and its tuning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.sections import Sampler
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.likelihood import Likelihood
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.model_error import ErrorModel, fit_error_model
from parallel_repcnld.inference.potential import Evaluation, Potential, State
from parallel_repcnld.inference.prior import GaussianPrior
from parallel_repcnld.sampling import delayed_acceptance, pcnld, streams
from parallel_repcnld.sampling.adaptation import Adaptation
from parallel_repcnld.sampling.delayed_acceptance import Subchain
from parallel_repcnld.sampling.error_slope import measure_slope
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.target import Target
from parallel_repcnld.sampling.tuning import SHORTEST_WINDOW, Reservoir

DIVERGED_PRIOR_ENERGY = 1e12
FORGOTTEN_SHARE = 0.5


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
        self.moves = plan.moves[level]
        self._is_delayed = plan.delayed_acceptance and level == 0
        self._random = streams.replica_stream(settings.seed, chain, level)
        self._potentials = {
            name: Potential(model, likelihood, prior, self.ledger) for name, model in models.items()
        }
        self.set_temperature(plan.temperatures[level])
        has_gradient = self.moving_target.potential.has_gradient
        self.adaptation = Adaptation(
            settings, plan.step_sizes[level], prior.size, has_gradient, self._is_delayed
        )
        self.model_errors = Reservoir.for_vectors(prior.size + 2 * len(likelihood.noise_sd), 1024)
        self._learns_model_error = level == 0 and settings.learn_model_error
        self.state = self.target.potential.state_at(np.zeros(prior.size))

    def set_temperature(self, temperature: float) -> None:
        tempers_prior = self._settings.tempering == "posterior"
        self.target = Target(self._potentials[self.fidelity], temperature, tempers_prior)
        self.moving_target = self.target
        if self._is_delayed:
            self.moving_target = self.target._replace(potential=self._potentials["coarse"])

    def start_at(self, position: Array) -> str | None:
        """Returns why the model fails there, if it does."""
        self.state = self.target.potential.with_value(self.target.potential.state_at(position))
        self.prepare_to_move()
        return next(filter(None, (each.last_failure for each in self._potentials.values())), None)

    def move(self) -> None:
        """One step's moves. Afterwards the state's energy is known, perhaps not its gradient."""
        if not self._settings.adjusted:
            self._move_unadjusted()
        elif self._is_delayed:
            self.end_subchain(self.begin_subchain())
        else:
            self.acceptance_rate = self._move_adjusted(self.moves) / self.moves

    def begin_subchain(self) -> Subchain:
        """Makes the first half of the coarse moves, after which the state may be swapped.

        To be reversible, a subchain needs fresh momentum, and an odd move must fall on either side.
        """
        self.state = self.state.heading(None)
        subchain = Subchain(self.state, (self.moves + int(self._random.integers(2))) // 2)
        self._move_adjusted(self.moves - subchain.moves_left)
        return subchain

    def end_subchain(self, subchain: Subchain) -> bool:
        """Makes the second half, and returns whether the fine model lets it all stand."""
        self._move_adjusted(subchain.moves_left)
        start, end = subchain.start, self.evaluate(self.state)
        targets = self.target, self.moving_target
        stands = delayed_acceptance.accepts(self._random, start, end, *targets)
        self.acceptance_rate = float(stands and not np.array_equal(start.position, end.position))
        self.state = end.heading(None) if self.acceptance_rate else start
        return stands

    def evaluate(self, state: State) -> State:
        """The state with this replica's energy known."""
        is_new = self.fidelity not in state.known
        state = self.target.potential.with_value(state)
        if is_new and self.is_tuning and self._learns_model_error and "coarse" in state.known:
            fine, coarse = state.known["fine"].output, state.known["coarse"].output
            if fine is not None and coarse is not None:
                self.model_errors.add(state.position, np.array([fine, coarse]))
        return state

    def prepare_to_move(self) -> None:
        """Solves the adjoint at the current state, unless that is done."""
        if self.divergence is None:
            potential = self.moving_target.potential
            self.state = potential.with_gradient(self.state)
            if not self._settings.adjusted and self.state.known[self.fidelity].gradient is None:
                self.divergence = potential.last_failure

    def learn_error_model(self, is_final: bool) -> ErrorModel | None:
        """From the states that both models have seen lately, if they are enough."""
        if len(self.model_errors.pairs) < SHORTEST_WINDOW:
            return None
        positions, outputs = self.model_errors.arrays()
        self.model_errors.forget_oldest(FORGOTTEN_SHARE)
        fine, coarse = self._potentials["fine"], self._potentials["coarse"]
        slope = measure_slope(fine, coarse, positions, outputs[:, 0]) if is_final else None
        return fit_error_model(positions, outputs, fine.likelihood, slope)[0]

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
        self.adaptation.end_window(self.moving_target)

    def end_warmup(self) -> None:
        self.adaptation.end_warmup()
        self.is_tuning, self.model_errors = False, Reservoir(0)

    def snapshot(self) -> dict[str, Any]:
        return {
            "state": self.state._asdict(),
            "random": self._random.bit_generator.state,
            "moves": self.moves,
            "is_tuning": self.is_tuning,
            "adaptation": self.adaptation.snapshot(),
            "model_errors": self.model_errors.snapshot(),
            "seconds": dict(self.ledger.seconds),
            "solves": dict(self.ledger.solves),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        known = {name: Evaluation(*parts) for name, parts in saved["state"]["known"].items()}
        self.state = State(**{**saved["state"], "known": known})
        self._random.bit_generator.state = saved["random"]
        self.moves, self.is_tuning = saved["moves"], saved["is_tuning"]
        self.adaptation.restore(saved["adaptation"])
        self.model_errors.restore(saved["model_errors"])
        self.ledger.seconds.update(saved["seconds"])
        self.ledger.solves.update(saved["solves"])

    def _kernel(self) -> pcnld.Kernel:
        return self.adaptation.kernel(self.moving_target)

    def _move_adjusted(self, moves: int) -> int:
        """Returns how many were accepted."""
        accepted_moves, kernel = 0, self._kernel()
        for _ in range(moves):
            self.state, accepted = pcnld.adjusted_step(self._random, self.state, kernel)
            accepted_moves += accepted
            if self.is_tuning:
                self.adaptation.learn(self.moving_target, self.state, accepted)
                kernel = self._kernel()
        return accepted_moves

    def _move_unadjusted(self) -> None:
        for _ in range(self.moves):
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
