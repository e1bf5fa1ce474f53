"""Composes a step from the moves. Every rank of a team runs it, on the replicas that it holds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import paper, saving, streams
from parallel_repcnld.sampling.coordinator import Coordinator
from parallel_repcnld.sampling.moves import subchain_swap, verified_swap
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Swap
from parallel_repcnld.sampling.replica import Potentials, Replica
from parallel_repcnld.sampling.tuning import warmup
from parallel_repcnld.sampling.tuning.choice import MOST_METERS, Chooser
from parallel_repcnld.sampling.tuning.model_error import ErrorMap, LocalError

START_SPREAD = 0.5
STARTS_TRIED = 60
T = TypeVar("T")
Decision = TypeVar("Decision")
Reports = dict[int, T]  # by level


@dataclass
class Team:
    """All that the method asks of MPI. This one holds every level in one process."""

    levels: Sequence[int]

    def decide(self, reports: Reports[T], rule: Callable[[Reports[T]], Decision]) -> Decision:
        """The coordinator gathers every level's report, applies `rule`, and broadcasts."""
        return rule(reports)


@dataclass(init=False)
class Ladder:
    coordinator: Coordinator  # up to date on the coordinator rank only
    chooser: Chooser  # as is this
    lessons: warmup.Lessons
    steps_done: int = 0
    is_waiting: bool = False  # for the other chains, to pool what they have learnt

    def __init__(
        self, chain: int, plan: Plan, team: Team, potentials: Potentials, error_ratio: float = 0.0
    ) -> None:
        self.chain, self.team = chain, team
        self.plan = self.first_plan = plan
        self.chooser, self.lessons = Chooser(), warmup.Lessons([], [])
        self.replicas = {level: Replica(chain, level, plan, potentials) for level in team.levels}
        readings = len(self.replicas[team.levels[0]].target.potential.likelihood.noise_sd)
        self.coordinator = Coordinator(chain, plan, error_ratio, readings)
        self.divergence: str | None = None
        self.pairs = range(0)  # the colder level of each pair that tries to swap in this step
        for level, replica in self.replicas.items():
            # A model keeps one forward solution, so only its sole user can put the adjoint off.
            # That saves the adjoint if the state then goes to a replica of another fidelity.
            others = {*team.levels, max(level - 1, 0), min(level + 1, plan.levels - 1)} - {level}
            replica.defers_adjoint = all(plan.fidelities[i] != replica.fidelity for i in others)

    def start(self, position: Array, error_model: ErrorModel | None) -> None:
        self.follow(warmup.Lessons([], [LocalError(error_model)]))
        for replica in self.replicas.values():
            if all(failure := replica.start_at(each) for each in self._starts(position)):
                raise InputError(
                    f"Chain {self.chain} cannot start: {failure} at its first state. Check the "
                    "model with the evaluate command, or set sampler.start."
                )

    def _starts(self, centre: Array) -> Iterator[Array]:
        """Further chains start apart, or R-hat could not tell that they have not met.

        Where the model fails they draw again, and in the end ever closer to the first chain.
        """
        if self.chain and self.plan.spreads_starts:
            stream = streams.stream(self.plan.seed, streams.START, self.chain)
            prior = next(iter(self.replicas.values())).target.potential.prior
            for attempt in range(STARTS_TRIED):
                spread = START_SPREAD * 0.85 ** max(0, attempt - STARTS_TRIED // 3)
                yield prior.start(spread * stream.standard_normal(len(centre)))
        yield centre

    def resume(self, saved: dict[str, Any]) -> None:
        saving.restore(self, saved)
        self.coordinator.set_temperatures(self.coordinator.temperatures)
        for level, replica in self.replicas.items():
            saving.restore(replica, saved["replicas"][level])
        self.follow(self.lessons, self.coordinator.temperatures)

    def follow(self, lessons: warmup.Lessons, temperatures: Sequence[float] = ()) -> None:
        self.lessons, (modes, errors, strategy, _) = lessons, lessons
        self.plan = self.first_plan.with_strategy(strategy) if strategy else self.first_plan
        error_map = ErrorMap(modes, errors) if errors else None
        for level, replica in self.replicas.items():
            temperature = temperatures[level] if temperatures else replica.target.temperature
            replica.aim(self.plan, temperature, modes, error_map)

    def step(self) -> None:
        swap_round, skipped = divmod(self.steps_done + 1, self.plan.swap_every)
        self.pairs = range(0) if skipped else pairs_to_try(swap_round, self.plan.levels)
        cold = self.replicas.get(0)
        if cold and len(self.lessons.modes) > 1:
            cold.jump()
        before = cold.state.position if cold else 0.0
        if self.plan.swaps_in_subchain:
            subchain_swap.step(self)
        elif self.plan.verifies_swaps:
            paper.step(self, verified_swap.exchange)
        else:
            paper.step(self)
        if self.divergence is not None:
            return
        self.steps_done += 1
        if self.steps_done <= self.plan.warmup:
            if cold:
                work, cold.work = cold.work, 0.0
                is_metered = self.plan.surveys and self.plan.sharing(self.chain)[0] < MOST_METERS
                if is_metered and not self._has_swapped:
                    self.chooser.meter.add(cold.state.position - before, work)
            if warmup.is_due(self):
                self.is_waiting = self.plan.pooled_chains > 1
                if self.is_waiting:
                    return
                warmup.learn(self)
        self.go_on()

    def go_on(self) -> None:
        self.is_waiting = False
        if self.steps_done == self.plan.warmup:
            warmup.end(self)
        for replica in self.replicas.values():
            replica.prepare_to_move()

    def decide_swaps(self, swap: Swap, is_midway: bool = False) -> dict[int, State]:
        """The states that arrive, by level. A replica that has diverged stops the ladder here."""
        offers = {
            level: replica.offer(replica.moving_target if is_midway else replica.target)
            for level, replica in self.replicas.items()
        }
        arrivals, failure = self.team.decide(
            offers, lambda gathered: self.coordinator.try_swaps(swap, self.pairs, gathered)
        )
        if failure:
            self.divergence = (
                f"Chain {self.chain} diverged at step {self.steps_done + 1}, {failure}"
            )
        self._has_swapped = 0 in arrivals
        return arrivals


def pairs_to_try(swap_round: int, levels: int) -> range:
    """Even and odd pairs take turns, which is non-reversible."""
    return range(swap_round % 2 if levels > 2 else 0, levels - 1, 2)
