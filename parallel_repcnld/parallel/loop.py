"""The run loop: step every ladder of this team, and meet the other teams for checkpoints."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

from mpi4py import MPI

from parallel_repcnld.config.schema import Config
from parallel_repcnld.parallel.council import Council
from parallel_repcnld.parallel.ladder import Ladder
from parallel_repcnld.parallel.recorder import Recorder
from parallel_repcnld.parallel.stopping import StopRequest
from parallel_repcnld.parallel.team import Team
from parallel_repcnld.storage.schema import ChainUpdate

MODEL_PHASES = ("assembly", "factorisation", "solves")


class Outcome(NamedTuple):
    status: str  # "running", "finished", "stopped" or "diverged"
    failure: str = ""

    def explain(self, path: str) -> str:
        if self.status == "diverged":
            return (
                f"{self.failure} Lower sampler.step_size, or use the adjusted step, which cannot "
                f"diverge. The draws so far are in {path}."
            )
        if self.status == "stopped":
            return f"Stopped unfinished, with a checkpoint in {path}. Continue with --resume."
        return f"Finished. The result is {path}."


class RunLoop:
    def __init__(
        self,
        world: MPI.Intracomm,
        team: Team,
        config: Config,
        ladders: Sequence[Ladder],
        elapsed: Sequence[float],
        model_error_sd: float,
    ) -> None:
        """`elapsed` is the time that each ladder has already had."""
        self._world, self._team, self._config, self._ladders = world, team, config, ladders
        self._elapsed, self._model_error_sd = list(elapsed), model_error_sd
        self._total = config.sampler.warmup + config.sampler.steps
        self._replicas = [replica for ladder in ladders for replica in ladder.replicas.values()]
        parameters = len(self._replicas[0].state.xi)
        self._recorders = [Recorder(ladder, team, config.sampler, parameters) for ladder in ladders]
        coordinators = world.Split(0 if team.is_coordinator else MPI.UNDEFINED, world.rank)
        self._council = Council(coordinators) if team.is_coordinator else None
        self._settled_at = self._last_meeting = perf_counter()
        self._settled_model_seconds = self._model_seconds()
        self._finished_at: float | None = None
        self._output_seconds = team.waiting_seconds = 0.0

    def run(
        self,
        stop: StopRequest,
        publish: Callable[[list[ChainUpdate], Outcome], None],
        progress: Callable[[int], None],
    ) -> Outcome:
        """`publish` is called on world rank 0 alone."""
        first, output = self._ladders[0], self._config.output
        is_stopping = False
        outcome = self._meet(publish, is_stopping)
        while outcome.status == "running":
            has_diverged = False
            is_due = is_stopping or perf_counter() - self._last_meeting >= output.checkpoint_seconds
            for ladder, recorder in zip(self._ladders, self._recorders, strict=True):
                if ladder.steps_done < self._total and ladder.divergence is None:
                    ladder.step()
                    recorder.record()
                has_diverged |= ladder.divergence is not None
                is_due |= recorder.is_full
            progress(first.steps_done)
            has_work = first.steps_done < self._total and not has_diverged
            if not has_work:
                self._finished_at = self._finished_at or perf_counter()
            meets = self._council is not None and self._council.meets_now(
                is_due or has_diverged, has_work
            )
            meets, is_stopping = self._team.any_raises(meets, stop.is_due(output.wall_seconds))
            if meets:
                outcome = self._meet(publish, is_stopping)
        if self._council is not None:
            self._council.comm.Free()
        self._world.Barrier()  # no rank may exit, and so end the job, before the file is written
        return outcome

    def _meet(
        self, publish: Callable[[list[ChainUpdate], Outcome], None], is_stopping: bool
    ) -> Outcome:
        self._settle_clocks()
        started = self._last_meeting = perf_counter()
        updates = [
            recorder.hand_over(elapsed, self._model_error_sd)
            for recorder, elapsed in zip(self._recorders, self._elapsed, strict=True)
        ]
        failure = next(filter(None, (ladder.divergence for ladder in self._ladders)), "")
        is_done = self._ladders[0].steps_done >= self._total
        outcome = _combine(self._world.allgather((failure, is_done, is_stopping)))
        if self._council is not None and (teams := self._council.comm.gather(updates)):
            everyone = [update for team in teams for update in team]
            publish(sorted(everyone, key=lambda update: update.chain), outcome)
        self._output_seconds += perf_counter() - started
        return outcome

    def _settle_clocks(self) -> None:
        """Books the time since the last meeting. What no other phase took is the sampler's own."""
        now = self._finished_at or perf_counter()
        interval, model_seconds = now - self._settled_at, self._model_seconds()
        waiting, output = min(self._team.waiting_seconds, interval), self._output_seconds
        own = interval - waiting - output - (model_seconds - self._settled_model_seconds)
        for replica in self._replicas:
            for phase, seconds in (("waiting", waiting), ("output", output), ("sampler", own)):
                replica.ledger.seconds[phase] += max(seconds, 0.0) / len(self._replicas)
        self._elapsed = [elapsed + interval for elapsed in self._elapsed]
        self._settled_at, self._settled_model_seconds = now, model_seconds
        self._output_seconds = self._team.waiting_seconds = 0.0

    def _model_seconds(self) -> float:
        return sum(each.ledger.seconds[phase] for each in self._replicas for phase in MODEL_PHASES)


def _combine(states: list[tuple[str, bool, bool]]) -> Outcome:
    failures, done, stopping = zip(*states, strict=True)
    if any(failures):
        return Outcome("diverged", next(filter(None, failures)))
    return Outcome("finished" if all(done) else "stopped" if any(stopping) else "running")
