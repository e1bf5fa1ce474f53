"""One chain: a replica for each temperature. Every rank of its team steps those that it holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import saving, steps, streams
from parallel_repcnld.sampling.coordinator import Coordinator
from parallel_repcnld.sampling.findings import Findings
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Swap, Verification
from parallel_repcnld.sampling.replica import Potentials, Replica
from parallel_repcnld.sampling.schedule import Chooser, Schedule
from parallel_repcnld.sampling.tuning.model_error import ErrorMap, LocalError

START_SPREAD = 0.5
NUDGES = 1e-6, -1e-6  # in prior sd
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
    findings: Findings
    schedule: Schedule
    steps_done: int = 0
    haste: float = 1.0  # as `Schedule.stride`, but for lack of wall time
    is_waiting: bool = False  # for the other chains, to pool what they have learnt

    def __init__(
        self, chain: int, plan: Plan, team: Team, potentials: Potentials, error_ratio: float = 0.0
    ) -> None:
        self.chain, self.team, self.plan, self.chooser = chain, team, plan, Chooser()
        self.replicas = {level: Replica(chain, level, plan, potentials) for level in team.levels}
        readings = len(self.replicas[team.levels[0]].target.potential.likelihood.noise_sd)
        stream = streams.stream(plan.seed, streams.SWAPS, chain)
        self.coordinator = Coordinator(plan.swaps, stream, error_ratio, readings)
        self.divergence: str | None = None
        self.has_swapped, top = False, len(plan.fidelities) - 1
        for level, replica in self.replicas.items():
            # A model keeps one forward solution, so only its sole user can put the adjoint off.
            # That saves the adjoint if the state then goes to a replica of another fidelity:
            # one fine solve in six for permeability under --paper.
            others = {*team.levels, max(level - 1, 0), min(level + 1, top)} - {level}
            replica.defers_adjoint = all(plan.fidelities[i] != replica.fidelity for i in others)
        self.follow(Findings([], []), self.chooser.start(plan.choices))
        # It asks only what every level knows.
        lowest = self.replicas[team.levels[0]]
        scene = lowest.scene_for(self.findings, self.schedule)
        self.follow(self.findings, self.chooser.first(self.schedule, lowest.kernels, scene))

    def start(self, position: Array | None, error_model: ErrorModel | None) -> None:
        """With no position it solves nothing, and must be placed later."""
        self.follow(Findings([], [LocalError(error_model)]), self.schedule)
        if position is not None:
            self.place(position)

    def place(self, position: Array) -> None:
        """Any replica that has no state yet."""
        for replica in (each for each in self.replicas.values() if not each.is_placed):
            if all(failure := replica.start_at(each) for each in self._starts(position)):
                raise InputError(
                    f"Chain {self.chain} cannot start: {failure} at its first state. Check the "
                    "model with the evaluate command, or set sampler.start."
                )

    def _starts(self, centre: Array) -> Iterator[Array]:
        """Further chains start apart, or R-hat could not tell that they have not met.

        Where the model fails they draw again, and in the end ever closer to the first chain.
        """
        if self.chain and self.plan.survey.spreads_starts:
            stream = streams.stream(self.plan.seed, streams.START, self.chain)
            prior = next(iter(self.replicas.values())).target.potential.prior
            for attempt in range(STARTS_TRIED):
                spread = START_SPREAD * 0.85 ** max(0, attempt - STARTS_TRIED // 3)
                yield prior.start(spread * stream.standard_normal(len(centre)))
        yield centre
        # A solve may fail by chance. A program has had its further tries already.
        own = next(iter(self.replicas.values())).target.potential
        if any(each.ledger.solves.get("failed") for each in self.replicas.values()):
            yield from (
                centre + each for each in NUDGES[: 1 + (own.model.abilities.program.tries == 1)]
            )

    def resume(self, saved: dict[str, Any]) -> None:
        saving.restore(self, saved)
        self.coordinator.set_temperatures(self.coordinator.temperatures)
        for level, replica in self.replicas.items():
            saving.restore(replica, saved["replicas"][level])
        self.follow(self.findings, self.schedule, self.coordinator.temperatures)

    def follow(
        self, findings: Findings, schedule: Schedule, temperatures: Sequence[float] = ()
    ) -> None:
        self.findings, self.schedule = findings, schedule
        self._parts = steps.compose(self.plan, schedule)
        self._cold_parts = steps.while_hot_rests(schedule)
        error_map = ErrorMap(findings.modes, findings.errors) if findings.errors else None
        for level, replica in self.replicas.items():
            temperature = temperatures[level] if temperatures else replica.target.temperature
            replica.aim(findings, schedule, temperature, error_map)

    def step(self) -> None:
        if self.advance() and not self.draws_first:
            self.prepare_to_move()

    @property
    def draws_first(self) -> bool:
        """A draw needs no adjoint, and may leave the state that it was solved for."""
        return any(each.draws_first for each in self.replicas.values())

    def advance(self) -> bool:
        """A step, but for the adjoints that the next begins with. False if it has diverged."""
        self.has_swapped = False
        for part in self._cold_parts if self.steps_done % self.schedule.hot_every else self._parts:
            part(self)
        self.steps_done += self.divergence is None
        return self.divergence is None

    def prepare_to_move(self) -> None:
        for replica in self.replicas.values():
            replica.prepare_to_move()

    def decide_swaps(self, swap: Swap, is_midway: bool = False) -> dict[int, State]:
        """The states that arrive, by level. A replica that has diverged stops the ladder here."""
        step = self.steps_done + 1
        offers = {
            level: replica.offer(replica.moving_target if is_midway else replica.target)
            for level, replica in self.replicas.items()
        }
        self._pairs = self.plan.swaps.pairs_to_try(step)
        rule = partial(self.coordinator.try_swaps, swap, self._pairs)
        arrivals, failure = self.team.decide(offers, rule)
        if failure:
            self.divergence = f"Chain {self.chain} diverged at step {step}, {failure}"
        self.has_swapped = 0 in arrivals
        return arrivals

    def unverified(self, arrivals: Mapping[int, State]) -> list[int]:
        """The pairs whose swap has passed, and must still be verified."""
        return [pair for pair in self._pairs if pair in arrivals and self.plan.swaps.verifies(pair)]

    def verify_swaps(self, rule: Verification, pairs: list[int]) -> dict[int, State]:
        """The states that go back, by level."""
        offers = {
            level: replica.offer(replica.target)
            for level, replica in self.replicas.items()
            if level in pairs or level - 1 in pairs
        }
        return self.team.decide(offers, partial(self.coordinator.verify, rule, pairs))

    def settle_subchain_swap(self, stands: bool | None) -> bool:
        """`stands` is the cold replica's verdict, on the ranks that hold it."""
        verdicts = {} if stands is None else {0: stands}
        return self.team.decide(verdicts, self.coordinator.settle_subchain_swap)
