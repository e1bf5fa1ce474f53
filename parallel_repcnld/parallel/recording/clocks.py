"""Books a run's time by phase. What no other phase took is the sampler's own."""

from time import perf_counter

from parallel_repcnld.parallel.run_record import Run

MODEL_PHASES = ("assembly", "factorisation", "solves")


class Clocks:
    def __init__(self, run: Run) -> None:
        self._run, self._team = run, run.setup.team
        self._ledgers = [each.ledger for ladder in run.ladders for each in ladder.replicas.values()]
        self._settled_at, self._settled_model_seconds = perf_counter(), self._model_seconds()
        self.finished_at: float | None = None  # once this team has no more steps to make
        self.output_seconds = self._team.waiting_seconds = 0.0

    def settle(self) -> None:
        run, team, now = self._run, self._team, self.finished_at or perf_counter()
        interval, model_seconds = now - self._settled_at, self._model_seconds()
        waiting, output = min(team.waiting_seconds, interval), self.output_seconds
        own = interval - waiting - output - (model_seconds - self._settled_model_seconds)
        for ledger in self._ledgers:
            for phase, seconds in (("waiting", waiting), ("output", output), ("sampler", own)):
                ledger.seconds[phase] += max(seconds, 0.0) / len(self._ledgers)
        run.rank_totals["waiting_seconds"] += waiting
        run.rank_totals["messages"] += team.messages
        run.elapsed = [elapsed + interval for elapsed in run.elapsed]
        self._settled_at, self._settled_model_seconds = now, model_seconds
        self.output_seconds = team.waiting_seconds = team.messages = 0

    def _model_seconds(self) -> float:
        return sum(ledger.seconds[phase] for ledger in self._ledgers for phase in MODEL_PHASES)
