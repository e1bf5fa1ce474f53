"""The run loop: step every ladder of this team, and meet the other teams for checkpoints."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from time import perf_counter, sleep
from typing import NamedTuple

from mpi4py import MPI

from parallel_repcnld.config.schema import Config
from parallel_repcnld.config.sections import Output
from parallel_repcnld.parallel.accounts import Account
from parallel_repcnld.parallel.council import Council
from parallel_repcnld.parallel.delivery import Delivery
from parallel_repcnld.parallel.goal import Goal
from parallel_repcnld.parallel.messages import gather
from parallel_repcnld.parallel.outage import Outage
from parallel_repcnld.parallel.pooling import pool
from parallel_repcnld.parallel.recorder import Recorder
from parallel_repcnld.parallel.stopping import Interrupted, StopRequest
from parallel_repcnld.parallel.team import Team
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.storage.contents import Contents
from parallel_repcnld.storage.schema import ChainUpdate

MODEL_PHASES = ("assembly", "factorisation", "solves")
IDLE_SECONDS = 0.001
# Unless the user has set the interval, slow checkpoints are spaced out to this share of the time.
MOST_OUTPUT_SHARE = 0.03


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


Publish = Callable[[Iterable[ChainUpdate], Outcome, list[Account]], None]  # the last: accounts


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
        goal: Goal,
        account: Account,
        delivery: Delivery,
    ) -> None:
        """`elapsed` is the time that each ladder has already had."""
        self._world, self._team, self._config, self._ladders = world, team, config, ladders
        self._elapsed, self._model_error_sd = list(elapsed), model_error_sd
        self._outage, self._goal, self._account = outage, goal, account
        self._delivery, self._are_all_done = delivery, False
        self._interval = config.output.checkpoint_seconds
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
        publish: Publish,
        progress: Callable[[int], None],
        survey: Callable[[Callable[[], bool], Callable[[], bool]], bool],
    ) -> Outcome:
        """`publish` is called on world rank 0 alone. `survey` is as `Surveyor.work`."""

        def is_stopping() -> bool:
            return stop.is_signalled or stop.is_past(self._config.output.wall_seconds)

        def is_due() -> bool:
            waited = perf_counter() - self._last_meeting
            return is_stopping() or waited >= self._interval

        # Only a signal comes before the first step: a start that the wall time ends still advances.
        outcome = self._meet(publish, stop.is_signalled)
        try:
            while outcome.status == "running" and not survey(lambda: stop.is_signalled, is_due):
                outcome = self._meet(publish, is_stopping())
            while outcome.status == "running":
                outcome = self._go_on(publish, *self._step_until_meeting(stop, progress))
        except Interrupted as error:
            error.follows_checkpoint = True
            raise
        if self._council is not None:
            self._council.dissolve()
        self._delivery.free()
        self._world.Barrier()  # no rank may exit, and so end the job, before the file is written
        self._outage.raise_loss(self._world)
        return outcome

    def _go_on(self, publish: Publish, is_stopping: bool, is_due: bool) -> Outcome:
        """All teams have met: for a checkpoint, to pool their warm-up, or at their goal."""
        are_waiting = all(ladder.is_waiting for ladder in self._ladders)
        waits, breaks = zip(
            *self._world.allgather((are_waiting, is_due or is_stopping)), strict=True
        )
        if all(waits) and not any(breaks):
            pool(self._world, self._team, self._ladders)
            return Outcome("running")
        outcome = self._meet(publish, is_stopping)
        if outcome.status == "running" and self._are_all_done:
            started = perf_counter()
            self._goal.revise(self._world)
            self._team.waiting_seconds += (perf_counter() - started) * (self._world.rank > 0)
        return outcome

    def _step_until_meeting(
        self, stop: StopRequest, progress: Callable[[int], None]
    ) -> tuple[bool, bool]:
        """Returns whether the run is to stop, and whether a checkpoint is due.

        No step begins once the team knows that the run is to stop.
        """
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
            if not has_work and self._goal.is_final and self._is_done():
                self._finished_at = self._finished_at or perf_counter()
            if meets:
                return is_stopping, is_due
            if not has_work:
                started = perf_counter()
                sleep(IDLE_SECONDS)
                self._team.waiting_seconds += (perf_counter() - started) * (not self._finished_at)
            elif not is_stopping:
                ladder, recorder = self._turns.popleft()
                if is_stopping := not self._outage.survives_step(ladder):
                    continue
                recorder.record()
                self._has_stepped, has_diverged = True, ladder.divergence is not None
                is_due |= recorder.is_full
                is_due |= perf_counter() - self._last_meeting >= self._interval
                if not self._turns:
                    progress(ladder.steps_done)

    def _has_steps_left(self) -> bool:
        """Deals the next turns, to the chains that are furthest behind: a resume mixes lengths."""
        if not self._turns:
            fewest = min(ladder.steps_done for ladder in self._ladders)
            pairs = zip(self._ladders, self._recorders, strict=True)
            behind = (pair for pair in pairs if pair[0].steps_done == fewest < self._goal.total)
            self._turns.extend(pair for pair in behind if not pair[0].is_waiting)
        return bool(self._turns)

    def _is_done(self) -> bool:
        return all(ladder.steps_done >= self._goal.total for ladder in self._ladders)

    def _meet(self, publish: Publish, is_stopping: bool) -> Outcome:
        self._settle_clocks()
        started = self._last_meeting = perf_counter()
        failure = next(filter(None, (ladder.divergence for ladder in self._ladders)), "")
        failures, done, stopping = zip(
            *self._world.allgather((failure, self._is_done(), is_stopping)), strict=True
        )
        self._are_all_done = all(done)
        outcome = _combine(failures, all(done) and self._goal.is_final, any(stopping))
        accounts = gather(self._world, self._account)
        updates = (
            recorder.hand_over(elapsed, self._model_error_sd)
            for recorder, elapsed in zip(self._recorders, self._elapsed, strict=True)
        )
        self._delivery.to_file(updates, lambda everyone: publish(everyone, outcome, accounts))
        self._output_seconds += (spent := perf_counter() - started)
        if self._config.output.checkpoint_seconds == Output().checkpoint_seconds:
            spaced = self._world.bcast(spent) / MOST_OUTPUT_SHARE
            self._interval = max(self._config.output.checkpoint_seconds, spaced)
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
        self._account["waiting_seconds"] += waiting
        self._account["messages"] += self._team.messages
        self._team.messages = 0
        self._elapsed = [elapsed + interval for elapsed in self._elapsed]
        self._settled_at, self._settled_model_seconds = now, model_seconds
        self._output_seconds = self._team.waiting_seconds = 0.0

    def _model_seconds(self) -> float:
        return sum(each.ledger.seconds[phase] for each in self._replicas for phase in MODEL_PHASES)


def _combine(failures: Sequence[str], is_finished: bool, is_stopping: bool) -> Outcome:
    if any(failures):
        return Outcome("diverged", next(filter(None, failures)))
    return Outcome("finished" if is_finished else "stopped" if is_stopping else "running")
