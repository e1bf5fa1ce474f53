"""One ladder's step, as each rank of its team runs it on the replicas that it holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from parallel_repcnld.config.schema import Config
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.potential import State
from parallel_repcnld.parallel.coordinator import Coordinator
from parallel_repcnld.parallel.team import Team
from parallel_repcnld.sampling import swap, tuning
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.replica import Replica

NO_PAIRS = range(0)


class Offer(NamedTuple):
    energy: float
    state: State
    divergence: str | None


class Ladder:
    def __init__(
        self,
        chain: int,
        config: Config,
        plan: Plan,
        team: Team,
        replicas: dict[int, Replica],
        coordinator: Coordinator,
    ) -> None:
        self.chain = chain
        self.replicas = replicas
        self.coordinator = coordinator  # up to date on the coordinator rank only
        self.steps_done = 0
        self.divergence: str | None = None
        self._team = team
        self._plan, self._settings = plan, config.sampler
        self._warmup = config.sampler.warmup
        self._swap_every = config.swap.every
        self._window_ends = tuning.window_ends(self._warmup)
        self._error_model: ErrorModel | None = None
        self._pairs = NO_PAIRS
        # A model keeps one forward solution, so only its sole user can put the adjoint off. That
        # saves the adjoint if the state then goes to a replica of another fidelity.
        here = [plan.fidelities[level] for level in replicas]
        self._defers_adjoint = {
            level
            for level, replica in replicas.items()
            if here.count(replica.fidelity) == 1
            and replica.fidelity
            not in (plan.fidelities[other] for other in self._neighbours(level))
        }

    def step(self) -> None:
        swap_round, skipped = divmod(self.steps_done + 1, self._swap_every)
        self._pairs = NO_PAIRS if skipped else swap.pairs_to_try(swap_round, self._plan.levels)
        if self._plan.swaps_in_subchain:
            self._swap_within_moves()
        else:
            self._swap_after_moves()
        if self.divergence is not None:
            return
        self.steps_done += 1
        if self.steps_done <= self._warmup:
            self._tune()
        for replica in self.replicas.values():
            replica.prepare_to_move()

    def use_error_model(self, error_model: ErrorModel | None) -> None:
        self._error_model = error_model
        for replica in self.replicas.values():
            replica.use_error_model(error_model)

    def snapshot(self, replicas: list[dict[str, Any]]) -> dict[str, Any]:
        return {
            "steps_done": self.steps_done,
            "error_model": self._error_model,
            "coordinator": self.coordinator.snapshot(),
            "replicas": replicas,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.steps_done = saved["steps_done"]
        self.coordinator.restore(saved["coordinator"])
        self.use_error_model(saved["error_model"] and ErrorModel(*saved["error_model"]))
        for level, replica in self.replicas.items():
            replica.set_temperature(self.coordinator.temperatures[level])
            replica.restore(saved["replicas"][level])

    def _neighbours(self, level: int) -> list[int]:
        return [other for other in (level - 1, level + 1) if 0 <= other < self._plan.levels]

    def _swap_after_moves(self) -> None:
        offers = {}
        for level, replica in self.replicas.items():
            replica.move()
            if level not in self._defers_adjoint:
                replica.prepare_to_move()
            offers[level] = _offer(replica, replica.state)
        self.divergence, exchanges = self._team.decide(offers, self._first_stage)
        if exchanges:
            self._exchange(exchanges)

    def _swap_within_moves(self) -> None:
        """The cold replica swaps halfway through its subchain, while it is on the coarse model."""
        cold, partner = self.replicas.get(0), self.replicas.get(1)
        subchain = cold and cold.begin_subchain()
        offers = {
            level: Offer(each.moving_target.tempered_energy(each.state), each.state, None)
            for level, each in self.replicas.items()
        }
        _, exchanges = self._team.decide(offers, self._first_stage)
        swapped = exchanges.pop(0, ())
        self._exchange(exchanges)
        for replica, state in zip((cold, partner), swapped, strict=False):
            if replica:  # momenta stay, or a rejection would have to reverse the partner's
                replica.state = state.heading(replica.state.momentum)
        verdicts = {}
        for level, replica in self.replicas.items():
            replica.prepare_to_move()
            if level == 0 and subchain:
                verdicts[0] = replica.end_subchain(subchain)
            else:
                replica.move()
        # The partner did not wait for the verdict, so it starts again if its swap has fallen.
        falls = swapped and not self._team.decide(verdicts, self.coordinator.settle_subchain_swap)
        if falls and partner:
            partner.state = offers[1].state
            partner.move()

    def _first_stage(self, offers: dict[int, Offer]) -> tuple[str | None, dict[int, Any]]:
        for level, offer in offers.items():
            if offer.divergence is not None:
                return (
                    f"Chain {self.chain} diverged at step {self.steps_done + 1}, at temperature "
                    f"{self.coordinator.temperatures[level]:g}: {offer.divergence}."
                ), {}
        energies = {level: offer.energy for level, offer in offers.items()}
        passed = self.coordinator.first_stage(self._pairs, energies)
        return None, {pair: (offers[pair + 1].state, offers[pair].state) for pair in passed}

    def _exchange(self, exchanges: dict[int, tuple[State, State]]) -> None:
        """`exchanges` holds, for each pair that passed, the new states of its two levels."""
        arrivals: dict[int, State] = {}
        for pair, states in exchanges.items():
            for level, state in enumerate(states, pair):
                if replica := self.replicas.get(level):
                    if self.coordinator.needs_verification(pair):
                        replica.prepare_to_move()  # while the model still holds that solution
                    arrivals[level] = replica.evaluate(state)
        returned: dict[int, State] = {}
        if any(map(self.coordinator.needs_verification, exchanges)):
            offers = {
                level: _offer(self.replicas[level], state) for level, state in arrivals.items()
            }
            returned = self._team.decide(offers, self._second_stage)
        for level, state in arrivals.items():
            replica = self.replicas[level]
            if level in returned:  # its own state, with what the other model has found there
                state = replica.state._replace(known=returned[level].known | replica.state.known)
            replica.state = state

    def _second_stage(self, offers: dict[int, Offer]) -> dict[int, State]:
        """The states that go back to their levels."""
        energies = {level: offer.energy for level, offer in offers.items()}
        returned: dict[int, State] = {}
        for pair in self.coordinator.second_stage(energies):
            returned |= {pair: offers[pair + 1].state, pair + 1: offers[pair].state}
        return returned

    def _tune(self) -> None:
        if self.steps_done in self._window_ends:
            for replica in self.replicas.values():
                replica.end_window()
            # Every rank of the cold group takes part, as this may solve adjoints.
            is_final, cold = self.steps_done == self._window_ends[-1], self.replicas.get(0)
            learnt = {} if cold is None else {0: cold.learn_error_model(is_final)}
            temperatures, moves, error_model = self._team.decide(learnt, self._retune)
            self.use_error_model(error_model)
            for level, replica in self.replicas.items():
                replica.moves = moves[level]
                replica.set_temperature(temperatures[level])
                if error_model is not None:
                    replica.refresh_coarse_energy()
        if self.steps_done == self._warmup:
            self.coordinator.end_warmup()
            for replica in self.replicas.values():
                replica.end_warmup()

    def _retune(
        self, learnt: dict[int, ErrorModel | None]
    ) -> tuple[list[float], list[int], ErrorModel | None]:
        self.coordinator.retune()
        to_cross = self.replicas[0].adaptation.moves_to_cross()
        moves = self._plan.balanced_moves(self._settings, to_cross)
        return self.coordinator.temperatures, moves, learnt[0] or self._error_model


def _offer(replica: Replica, state: State) -> Offer:
    return Offer(replica.target.tempered_energy(state), state, replica.divergence)
