"""Deals the survey's descents to every group of ranks that has the model for them."""

from collections.abc import Callable
from contextlib import suppress
from time import perf_counter

from mpi4py import MPI

from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.parallel.messages import broadcast, gather, wait_for_all
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.sampling.survey.descent import Ending
from parallel_repcnld.sampling.survey.rounds import Survey, Task, perform


class _GivenUp(Exception):
    """The descent is made again from its start when the run resumes."""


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
        survey, plan = self.survey, self._setup.plan
        while tasks := survey.tasks(plan):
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
                survey.end_round(plan)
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
                    tasks[index], self.survey, setup.plan, self._potentials, setup.start, pause
                )
                if self._group.allreduce(must_stop() or should_pause(), MPI.LOR):
                    break
        return endings
