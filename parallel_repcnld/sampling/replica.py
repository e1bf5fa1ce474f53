"""One state at one temperature and fidelity, with its random stream and its kernels."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.model_error import Correction
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.findings import Findings
from parallel_repcnld.sampling.kernel import Crossing, Kernel, Scene
from parallel_repcnld.sampling.moves import MOVES, delayed_acceptance
from parallel_repcnld.sampling.moves.local import Local
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.sampling.records import Offer, Target
from parallel_repcnld.sampling.schedule import Schedule, Strategy
from parallel_repcnld.sampling.tuning import model_error
from parallel_repcnld.sampling.tuning.geometry import Geometry, Window
from parallel_repcnld.sampling.tuning.reservoir import Reservoir

Potentials = Callable[[Ledger], Mapping[str, Potential]]  # by fidelity, booking to that ledger


@dataclass(init=False)
class Replica:
    state: State
    random: np.random.Generator
    moves: int
    acceptance_rate: float  # of its latest step
    is_tuning: bool
    geometry: Geometry
    kernels: dict[str, Kernel]
    model_errors: model_error.Pairs
    ledger: Ledger

    def __init__(self, chain: int, level: int, plan: Plan, potentials: Potentials) -> None:
        self.fidelity, self.moves = plan.fidelities[level], plan.moves[level]
        self.is_tuning = plan.warmup > 0
        self.divergence: str | None = None
        self.acceptance_rate, self.defers_adjoint = 1.0, False
        self.random = streams.stream(plan.seed, streams.REPLICA, chain, level)
        self.ledger = Ledger()
        self.potentials = potentials(self.ledger)
        self._plan, self._level = plan, level
        self.work = 0.0  # of its moves since this was last cleared, in fine solves
        own, sharing = self.potentials[self.fidelity], plan.sharing(chain)
        size, readings = own.prior.size, len(own.likelihood.noise_sd)
        self.geometry = Geometry(Reservoir.for_vectors(size, 2048, *sharing))
        self.model_errors = model_error.Pairs.for_vectors(size + 2 * readings, 1024, *sharing)
        self.kernels = {kind.name: kind() for kind in MOVES}
        for each in self.kernels.values():
            if isinstance(each, Local):
                each.begin(plan.tuning, plan.step_sizes[level])
        if level == 0 and plan.pilot.learns_model_error:
            own.on_solve = self._watch_solve
        if level == 0:
            own.probes_failures = lambda: not self.is_tuning
        self.target = Target(own, plan.swaps.temperatures[level], plan.tempers_prior)
        self.state = own.state_at(np.zeros(size))
        self.departure = self.state.position  # of its latest move

    @property
    def learners(self) -> list[Any]:
        """The records whose experience warm-up pools, and whose settings it hands round."""
        return [self.geometry, *self.kernels.values()]

    @property
    def is_placed(self) -> bool:
        return self.fidelity in self.state.known

    def scene_for(self, findings: Findings, schedule: Schedule) -> Scene:
        local, is_subchain = self.part_in(schedule.strategy)
        given = self.geometry, self.target, local, is_subchain, schedule.spacing
        return Scene(self._plan.tuning, findings, *given)

    def aim(
        self, findings: Findings, schedule: Schedule, temperature: float, errors: Correction | None
    ) -> None:
        self.target = self.moving_target = self.target._replace(temperature=temperature)
        self.local, is_subchain = self.part_in(schedule.strategy)
        if coarse := self.potentials.get("coarse"):
            coarse.error_model, coarse.stand_in = errors, None
            if is_subchain:
                coarse.stand_in = self.target.potential
                self.moving_target = self.target._replace(potential=coarse)
        self.geometry.aim(findings.modes, self.target)
        self._crossings = self._own(schedule.crossings), self._own(schedule.alone)
        named = map(self.kernels.get, schedule.crossings)
        self.draws_first = any(isinstance(each, Crossing) and each.is_draw for each in named)
        scene = self.scene_for(findings, schedule)
        for each in self.local, *self._crossings[0]:
            each.is_tuning = self.is_tuning
            each.aim(scene)

    def learn(self, scene: Scene, window: Window) -> None:
        """A crossing that is not in the schedule learns too, as it may then want a place."""
        for each in self.local, *self._own(self.kernels):
            each.learn(scene, window)

    def change_to(self, strategy: Strategy) -> None:
        """Before `aim`. What a poor coarse model has taught must not spoil a trial without it."""
        before, was_subchain = self.local, self.local.scene.is_subchain
        local, is_subchain = self.part_in(strategy)
        if local is not before or is_subchain != was_subchain:
            local.take_over(before, is_subchain)
            if local is before and was_subchain:
                self.geometry.forget()
                local.forget()

    def start_at(self, position: Array) -> str | None:
        """Returns why the model fails there, if it does."""
        for potential in self.potentials.values():
            potential.last_failure = ""
        self.state = self.target.potential.with_value(self.target.potential.state_at(position))
        self.prepare_to_move()
        return next(filter(None, (each.last_failure for each in self.potentials.values())), None)

    def cross(self, is_alone: bool = False) -> None:
        """On its own model, so that no fault of the coarse one can close a known mode."""
        for each in self._crossings[is_alone]:
            self.state, info = each.step(self.random, self.state, self.target)
            if each.is_draw:
                self.acceptance_rate = float(info.accepted)

    def move(self) -> None:
        self.prepare_to_move()
        self.departure = self.state.position
        self.state = self._advance(self.state, self.moves)
        self.end_move()

    def end_move(self) -> None:
        """Afterwards the state's energy is known, perhaps not its gradient."""
        if not self.defers_adjoint:
            self.prepare_to_move()

    def move_by_subchain(self, midway: Callable[[], None]) -> bool:
        """`midway` may change `self.state`. Returns whether the fine model lets it all stand."""

        def pause(state: State) -> State:
            self.state = state
            midway()
            self.prepare_to_move()
            return self.state

        self.prepare_to_move()
        self.departure = self.state.position
        subchain = delayed_acceptance.Subchain(self.moving_target, self.moves, self._advance, pause)
        self.state, info = delayed_acceptance.step(self.random, self.state, self.target, subchain)
        self.acceptance_rate = float(info.accepted and not info.stood_still)
        self.work += 1
        return info.accepted

    def prepare_to_move(self) -> None:
        """Solves the adjoint at the current state, unless that is done."""
        self.state = self.moving_target.potential.with_gradient(self.state)

    def offer(self, target: Target) -> Offer:
        """A state that only the stand-in can judge is in no hot replica's target, and stays."""
        is_own = target.potential.serving(self.state) is target.potential
        energy = target.tempered_energy(self.state) if is_own else -np.inf
        return Offer(energy, self.state, self.divergence)

    def refresh_coarse_energy(self) -> None:
        """After the error model changes, a coarse output still holds but its misfit does not."""
        self.state = self._refreshed(self.state)
        for each in self.kernels.values():
            each.refresh(self._refreshed)

    def end_warmup(self) -> None:
        self.is_tuning = False
        for each in self.kernels.values():
            each.end_warmup()
        self.local.aim(self.local.scene)
        self.ledger.end_warmup()
        self.geometry.visited, self.model_errors = Reservoir(0), model_error.Pairs(0)

    def part_in(self, strategy: Strategy) -> tuple[Local, bool]:
        """Only the cold replica makes subchains."""
        local = self.kernels[strategy.move]
        assert isinstance(local, Local)
        return local, strategy.delayed_acceptance and self._level == 0

    def _own(self, names: Iterable[str]) -> list[Crossing]:
        named = map(self.kernels.get, names)
        return [each for each in named if isinstance(each, Crossing) and each.level == self._level]

    def _refreshed(self, state: State) -> State:
        known = dict(state.known)
        stale, state = known.pop("coarse", None), state._replace(known=known)
        if stale is not None and "coarse" in self.potentials:
            return self.potentials["coarse"].with_output(state, stale.output)
        return state

    def _advance(self, state: State, moves: int) -> State:
        accepted, plan, target = 0, self._plan, self.local.checked(state, self.moving_target)
        cost = 1.0 if target.potential.fidelity == "fine" else plan.balance.coarse_cost
        is_watched = self.is_tuning and plan.adjusted and plan.tuning.learns_metric
        for _ in range(moves):
            state, info = self.local.step(self.random, state, target)
            accepted += info.accepted
            self.work += cost * info.work
            self.divergence = info.divergence
            if info.divergence is not None:
                break
            if is_watched and info.accepted:
                self.geometry.watch(state, target)
        self.acceptance_rate = accepted / max(moves, 1)
        return state

    def _watch_solve(self, state: State) -> None:
        if self.is_tuning:
            model_error.watch(self.model_errors, state)
