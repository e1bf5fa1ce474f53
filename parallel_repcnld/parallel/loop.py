"""The run loop: step every ladder of this team, and meet the other teams for checkpoints."""

from collections import deque
from collections.abc import Callable, Sequence
from time import perf_counter, sleep
from typing import NamedTuple

from mpi4py import MPI

from parallel_repcnld.config.schema import Config
from parallel_repcnld.parallel.council import Council
from parallel_repcnld.parallel.messages import gather
from parallel_repcnld.parallel.outage import Outage
from parallel_repcnld.parallel.recorder import Recorder
from parallel_repcnld.parallel.stopping import Interrupted, StopRequest
from parallel_repcnld.parallel.team import Team
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.storage.contents import Contents
from parallel_repcnld.storage.schema import ChainUpdate

MODEL_PHASES = ("assembly", "factorisation", "solves")
IDLE_SECONDS = 0.001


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
        contents: Contents,
        outage: Outage,
    ) -> None:
        """`elapsed` is the time that each ladder has already had."""
        self._world, self._team, self._config, self._ladders = world, team, config, ladders
        self._elapsed, self._model_error_sd = list(elapsed), model_error_sd
        self._outage = outage
        self._total = config.sampler.warmup + config.sampler.steps
        self._replicas = [replica for ladder in ladders for replica in ladder.replicas.values()]
        self._recorders = [
            Recorder(ladder, team, config.sampler.thin, contents) for ladder in ladders
        ]
        self._turns: deque[tuple[Ladder, Recorder]] = deque()
        self._has_stepped = False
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
        survey: Callable[[Callable[[], bool], Callable[[], bool]], bool],
    ) -> Outcome:
        """`publish` is called on world rank 0 alone. `survey` is as `Surveyor.work`."""

        def is_stopping() -> bool:
            return stop.is_signalled or stop.is_past(self._config.output.wall_seconds)

        def is_due() -> bool:
            waited = perf_counter() - self._last_meeting
            return is_stopping() or waited >= self._config.output.checkpoint_seconds

        # Only a signal comes before the first step: a start that the wall time ends still advances.
        outcome = self._meet(publish, stop.is_signalled)
        try:
            while outcome.status == "running" and not survey(lambda: stop.is_signalled, is_due):
                outcome = self._meet(publish, is_stopping())
            while outcome.status == "running":
                outcome = self._meet(publish, self._step_until_meeting(stop, progress))
        except Interrupted as error:
            error.follows_checkpoint = True
            raise
        if self._council is not None:
            self._council.dissolve()
        self._world.Barrier()  # no rank may exit, and so end the job, before the file is written
        self._outage.raise_loss(self._world)
        return outcome

    def _step_until_meeting(self, stop: StopRequest, progress: Callable[[int], None]) -> bool:
        """Returns whether the run is to stop. No step begins once the team knows that it is."""
        council, output = self._council, self._config.output
        is_due = is_stopping = has_diverged = False
        while True:
            has_work = not (is_stopping or has_diverged) and self._has_steps_left()
            meets, is_asked = False, is_stopping or stop.is_signalled
            if council is not None:
                if is_stopping or has_diverged:
                    council.call_halt()
                is_asked = is_asked or council.hears_halt()
                meets = council.meets_now(is_due, has_work)
            is_late = self._has_stepped and stop.is_past(output.wall_seconds)
            meets, is_stopping = self._team.any_raises(meets, is_asked or is_late)
            if not has_work:
                self._finished_at = self._finished_at or perf_counter()
            if meets:
                return is_stopping
            if not has_work:
                sleep(IDLE_SECONDS)
            elif not is_stopping:
                ladder, recorder = self._turns.popleft()
                if is_stopping := not self._outage.survives_step(ladder):
                    continue
                recorder.record()
                self._has_stepped, has_diverged = True, ladder.divergence is not None
                is_due |= recorder.is_full
                is_due |= perf_counter() - self._last_meeting >= output.checkpoint_seconds
                if not self._turns:
                    progress(ladder.steps_done)

    def _has_steps_left(self) -> bool:
        """Deals the next turns, to the chains that are furthest behind: a resume mixes lengths."""
        if not self._turns:
            fewest = min(ladder.steps_done for ladder in self._ladders)
            pairs = zip(self._ladders, self._recorders, strict=True)
            self._turns.extend(pair for pair in pairs if pair[0].steps_done == fewest < self._total)
        return bool(self._turns)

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
        is_done = all(ladder.steps_done >= self._total for ladder in self._ladders)
        outcome = _combine(self._world.allgather((failure, is_done, is_stopping)))
        if self._council is not None and (teams := gather(self._council.comm, updates)):
            everyone = [update for team in teams for update in team if update]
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
