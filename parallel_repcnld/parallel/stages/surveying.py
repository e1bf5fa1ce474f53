"""Deals the survey's descents to every group of ranks that has the model for them."""

from collections.abc import Callable
from contextlib import suppress
from time import perf_counter

from mpi4py import MPI

from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.parallel.loop import RunLoop
from parallel_repcnld.parallel.messages import broadcast, gather, wait_for_all
from parallel_repcnld.parallel.run_record import Run
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.sampling.survey.descent import Ending
from parallel_repcnld.sampling.survey.rounds import Survey, Task, perform
from parallel_repcnld.sampling.warmup import announcing, settling


class _GivenUp(Exception):
    """The descent is made again from its start when the run resumes."""


def survey(run: Run, loop: RunLoop) -> None:
    job, setup = run.job, run.setup
    while loop.is_running and setup.plan.survey.surveys and not run.survey.closing:
        ledger = run.ladders[0].replicas[setup.team.levels[0]].ledger
        if Surveyor(job.world, setup, run.survey, ledger).work(
            lambda: job.stop.is_signalled, lambda: loop.is_stopping() or loop.is_checkpoint_due()
        ):
            modes, closing = run.survey.close()
            job.reporter.say(announcing.survey_line(closing, modes))
            settling.settle(run.ladders, modes)
        else:
            loop.checkpoint(loop.is_stopping())


class Surveyor:
    """Collective over the world. Every rank keeps the same `survey`."""

    def __init__(self, world: MPI.Intracomm, setup: Setup, survey: Survey, ledger: Ledger) -> None:
        self._world, self._setup, self.survey = world, setup, survey
        self._group, self._potentials = setup.team.group_comm, setup.potentials(ledger)
        self._leader = world.rank - self._group.rank
        self._models = dict(world.allgather((self._leader, list(setup.models))))

    def work(self, must_stop: Callable[[], bool], should_pause: Callable[[], bool]) -> bool:
        """Returns True at the survey's end, or False once any rank has asked for a break.

        `must_stop` gives up the descent in hand, and `should_pause` finishes it.
        """
        survey, settings = self.survey, self._setup.plan.survey
        while tasks := survey.tasks(settings):
            survey.endings = survey.endings or [None] * len(tasks)
            mine = self._my_share(tasks, must_stop, should_pause)
            started = perf_counter()
            wait_for_all(self._world)
            self._setup.team.waiting_seconds += perf_counter() - started
            shares = gather(
                self._world, (mine if self._group.rank == 0 else {}, must_stop() or should_pause())
            )
            shares = broadcast(self._world, shares)
            self._setup.team.messages += 3 * (self._world.size > 1)
            for endings, _ in shares:
                for index, ending in endings.items():
                    survey.endings[index] = ending
            if all(each is not None for each in survey.endings):
                survey.end_round(settings)
            if any(wants_break for _, wants_break in shares):
                return False
        return True

    def _my_share(
        self, tasks: list[Task], must_stop: Callable[[], bool], should_pause: Callable[[], bool]
    ) -> dict[int, Ending]:
        def pause() -> None:
            if self._group.allreduce(must_stop(), MPI.LOR):
                raise _GivenUp

        setup, endings = self._setup, {}
        able = [leader for leader, names in self._models.items() if tasks[0].fidelity in names]
        left = [index for index, ending in enumerate(self.survey.endings) if ending is None]
        with suppress(_GivenUp):
            for index in (
                left[able.index(self._leader) :: len(able)] if self._leader in able else []
            ):
                endings[index] = perform(
                    tasks[index],
                    self.survey,
                    setup.plan.survey,
                    self._potentials,
                    setup.start,
                    pause,
                )
                if self._group.allreduce(must_stop() or should_pause(), MPI.LOR):
                    break
        return endings
