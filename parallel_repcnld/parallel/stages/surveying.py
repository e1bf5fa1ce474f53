"""Deals the survey's tasks to every group of ranks that has the model for them."""

from collections.abc import Callable
from contextlib import suppress

from mpi4py import MPI

from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.parallel.loop import RunLoop
from parallel_repcnld.parallel.messages import broadcast, gather
from parallel_repcnld.parallel.progress import Reporter
from parallel_repcnld.parallel.run_record import Run
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.sampling.survey.descent import Ending
from parallel_repcnld.sampling.survey.landscape import Landscape
from parallel_repcnld.sampling.survey.rounds import Survey, Task
from parallel_repcnld.sampling.survey.tasks import perform
from parallel_repcnld.sampling.warmup import announcing, settling

WALL_TIME_SHARE = 0.3


class _GivenUp(Exception):
    """The descent is made again from its start when the run resumes."""


def survey(run: Run, loop: RunLoop) -> None:
    """One that the wall time has cut short goes on in the next job, to check what it found."""
    job, setup, earlier = run.job, run.setup, run.survey.closing
    if not setup.plan.survey.surveys or (earlier and not earlier.is_cut):
        return
    ledger, deadline = (
        run.ladders[0].replicas[setup.team.levels[0]].ledger,
        run.deadline(WALL_TIME_SHARE),
    )
    surveyor = Surveyor(job.world, setup, run.survey, ledger, job.reporter)

    def is_late() -> bool:
        return job.stop.seconds >= deadline and bool(
            run.survey.fine.modes or run.survey.coarse.modes
        )

    while loop.is_running:
        is_over = surveyor.work(
            lambda: job.stop.is_signalled or (is_late() and bool(run.survey.fine.modes)),
            lambda: loop.is_stopping() or loop.is_checkpoint_due() or is_late(),
        )
        if is_over or _hurry(run, job.world.allreduce(is_late(), MPI.LOR)):
            return _close(run, is_first=not earlier)
        loop.checkpoint(loop.is_stopping())
    job.reporter.say(announcing.progress_line(run.survey))


def _hurry(run: Run, is_late: bool) -> bool:
    """True if the survey is to end now. The coarse model's modes must first be polished."""
    if is_late:
        run.survey.hurry(run.setup.plan.survey)
    return is_late and bool(run.survey.fine.modes)


def _close(run: Run, is_first: bool) -> None:
    modes, closing, leaps = run.survey.close(run.setup.plan.survey)
    run.job.reporter.say(announcing.survey_line(closing, modes))
    if is_first:
        run.job.reporter.doing("placing the chains")
        is_sure = not (closing.is_open or closing.is_cut or closing.is_beyond_fits)
        settling.settle(run.ladders, modes, leaps, is_sure)
    elif closing.climbs or not settling.knows(run.ladders[0], modes):
        run.survey.closing = closing._replace(is_open=True)


class Surveyor:
    """Collective over the world. Every rank keeps the same `survey`."""

    def __init__(
        self, world: MPI.Intracomm, setup: Setup, survey: Survey, ledger: Ledger, reporter: Reporter
    ) -> None:
        self._world, self._setup, self.survey, self._reporter = world, setup, survey, reporter
        self._group, self._potentials = setup.team.group_comm, setup.potentials(ledger)
        self._leader = world.rank - self._group.rank
        self._models = dict(world.allgather((self._leader, list(setup.models))))

    def work(self, must_stop: Callable[[], bool], should_pause: Callable[[], bool]) -> bool:
        """Returns True at the survey's end, or False once any rank has asked for a break.

        `must_stop` gives up the descent in hand, and `should_pause` finishes it.
        """
        survey, settings = self.survey, self._setup.plan.survey
        while tasks := survey.tasks(settings):
            self._reporter.doing(announcing.progress_line(survey))
            survey.endings = survey.endings or [None] * len(tasks)
            before, mine = survey.best, self._my_share(tasks, must_stop, should_pause)
            self._setup.team.wait_for(self._world)
            news = (mine, survey.best) if self._group.rank == 0 else ({}, before)
            report = news[0], None if news[1] is before else news[1], must_stop() or should_pause()
            shares = broadcast(self._world, gather(self._world, report))
            self._setup.team.messages += 3 * (self._world.size > 1)
            for endings, best, _ in shares:
                survey.note_best(best)
                for index, ending in endings.items():
                    survey.endings[index] = ending
            if all(each is not None for each in survey.endings):
                survey.end_round(settings)
            if any(wants_break for *_, wants_break in shares):
                return False
        return True

    def _my_share(
        self, tasks: list[Task], must_stop: Callable[[], bool], should_pause: Callable[[], bool]
    ) -> dict[int, Ending]:
        def pause(land: Landscape) -> None:
            if self.survey.note_best(land.lowest):
                self._reporter.doing(announcing.progress_line(self.survey))
            if self._group.allreduce(must_stop(), MPI.LOR):
                raise _GivenUp

        setup, survey, endings = self._setup, self.survey, {}
        able = [leader for leader, names in self._models.items() if tasks[0].fidelity in names]
        left = [index for index, ending in enumerate(survey.endings) if ending is None]
        mine = left[able.index(self._leader) :: len(able)] if self._leader in able else []
        with suppress(_GivenUp):
            for index in mine:
                given = survey, setup.plan.survey, self._potentials, setup.start, pause
                endings[index] = perform(tasks[index], *given)
                if self._group.allreduce(must_stop() or should_pause(), MPI.LOR):
                    break
        return endings
