"""Runs one sampler on one problem, on all ranks, and measures it."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from peer_problems import Posed
from peer_table import Run
from scoring import score, score_weighted
from timing import WORLD

from parallel_repcnld import sample
from parallel_repcnld.arrays import Array
from parallel_repcnld.config.load import load_config
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import hint, make_prior
from parallel_repcnld.storage.result import Result

BURN_IN_SHARE = 0.2
FEWEST_DRAWS = 16


class OutOfTime(BaseException):
    """No `except Exception` in a peer can hold it up."""


class LimitedPotential(Potential):
    """Stops a peer that is in the middle of a long step."""

    deadline = np.inf

    def with_value(self, state: State) -> State:
        if time.perf_counter() > self.deadline:
            raise OutOfTime
        return super().with_value(state)


class Contest:
    """A peer's module is imported when it is first wanted, before its clock starts."""

    def __init__(self, posed: Posed, steps: int | None, folder: Path) -> None:
        self._posed, self._steps, self._output = posed, steps, folder / "run.h5"
        factory = posed.source if callable(posed.source) else None
        source = {"model": {"factory": "python:build"}} if factory else posed.source
        config = load_config(source, posed.settings)
        problem, started = make_problem(config, WORLD, factory), time.perf_counter()
        built = {each: problem.build(MPI.COMM_SELF, each) for each in ("fine", "coarse")}
        self._set_up_seconds = WORLD.bcast(time.perf_counter() - started)
        self._prior, self._ledger = make_prior(config, hint(built["fine"], "size")), Ledger()
        self._start, self._potentials = problem.start_position(self._prior), {}
        for each, model in built.items():
            if model is not None:
                checked = problem.checked(model, each, self._prior.size)
                potential = LimitedPotential(checked, problem.likelihood, self._prior, self._ledger)
                potential.with_gradient(potential.state_at(self._start))  # compiles, for nobody
                self._potentials[each] = potential

    def ours(self, settings: dict[str, Any], paper: bool, seed: int, seconds: float) -> Run:
        limit = {} if self._steps else {"output.wall_seconds": seconds + self._set_up_seconds}
        sample(
            self._posed.source,
            paper=paper,
            steps=self._steps or 10**9,
            seed=seed,
            output=self._output,
            overwrite=True,
            settings={**self._posed.settings, **limit, **settings},
            progress=False,
        )
        result = Result(self._output)
        draws = result.read("posterior/xi")
        if paper:  # it has no warm-up of its own
            draws = draws[:, int(BURN_IN_SHARE * result.draws) :]
        return {
            **score(draws, self._posed.answers),
            "seconds": result.totals["elapsed"].max(),
            "fine_solves": result.totals["solves"][..., :2].sum(),
            "note": "" if result.draws else "the time ended in its warm-up",
        }

    def chain(self, name: str, seed: int, seconds: float, *settings: Any) -> Run:
        """One of the generators in peer_samplers."""
        import peer_samplers

        sampler: Callable[..., Iterator[Array]] = getattr(peer_samplers, name)
        np.random.seed(WORLD.size * seed + WORLD.rank)  # they use NumPy's global stream
        started, positions = self._start_clock(), []
        self._stop_solves_at(started + seconds)
        with suppress(OutOfTime):
            for position in sampler(self._potentials, self._start.copy(), *settings):
                positions.append(position)
        self._stop_solves_at(np.inf)
        spent, chains = self._spent(started), WORLD.allgather(positions)
        return {**self._score(chains, int((1 - BURN_IN_SHARE) * min(map(len, chains)))), **spent}

    def nutpie(self, seed: int, seconds: float, gradients: int) -> Run:
        import peer_nutpie

        fine, own_seed = self._potentials["fine"], WORLD.size * seed + WORLD.rank
        tuning = WORLD.bcast(peer_nutpie.affordable_tuning(fine, self._start, seconds, gradients))
        started = self._start_clock()
        positions = peer_nutpie.chain(fine, self._start, started + seconds, own_seed, tuning)
        spent, chains = self._spent(started), WORLD.allgather(positions)
        made = min(map(len, chains))
        note = f"{tuning} tuning draws (its default is {peer_nutpie.DEFAULT_TUNING})"
        if (length := made - tuning) >= FEWEST_DRAWS:
            note += f", then {length:,} a chain"
        else:
            length = made // 2
            note += f" were planned and {made} draws made; the later half of these is scored"
        per_draw = spent["fine_solves"] / 2 / max(sum(map(len, chains)), 1)
        note += f"; {per_draw:.0f} gradients a draw"
        return {**self._score(chains, length), **spent, "note": note}

    def nautilus(self, seed: int, seconds: float, live: int) -> Run:
        import peer_nautilus

        started = self._start_clock()
        found = peer_nautilus.weighted_sample(
            self._potentials["fine"], started + seconds, seed, live
        )
        spent = self._spent(started)
        points = np.array([self._prior.colour(each) for each in found.positions])
        run = score_weighted(points, found.weights, found.ess, self._posed.answers)
        run["failed"] |= not found.has_explored
        note = "the ESS is its own, from the weights"
        note += "" if found.has_explored else "; the time ended in its exploration"
        return {**run, **spent, "note": note}

    def _stop_solves_at(self, deadline: float) -> None:
        for potential in self._potentials.values():
            potential.deadline = deadline

    def _start_clock(self) -> float:
        self._ledger.solves.clear()
        WORLD.Barrier()
        return time.perf_counter()

    def _spent(self, started: float) -> Run:
        solves = self._ledger.solves
        return {
            "seconds": WORLD.allreduce(time.perf_counter() - started, MPI.MAX),
            "fine_solves": WORLD.allreduce(solves["fine_forward"] + solves["fine_adjoint"]),
        }

    def _score(self, chains: list[Any], length: int) -> Run:
        """Of the last `length` draws of each chain."""
        draws = [[self._prior.colour(z) for z in chain[len(chain) - length :]] for chain in chains]
        shape = len(chains), length, self._prior.size
        return score(np.reshape(draws, shape), self._posed.answers)
