"""Holds a ladder's draws between checkpoints, where they are made, and then gathers them."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.parallel.team import Team
from parallel_repcnld.sampling.coordinator import STAGES
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.sampling.saving import save
from parallel_repcnld.storage import failures, schema

BUFFER_BYTES = 1 << 19
PREDICTION_BYTES = 1 << 23
FEWEST_BUFFERED_DRAWS = 256
SCALARS = ("energy", "potential", "acceptance_rate")


class _Level(NamedTuple):
    rows: "array[float]"
    snapshot: dict[str, Any]
    predictions: list[Any]


class Recorder:
    def __init__(self, ladder: Ladder, team: Team, thin: int, parameters: int) -> None:
        self._ladder = ladder
        self._team = team
        self._thin = thin
        self._width = parameters + len(SCALARS)
        self._capacity = max(FEWEST_BUFFERED_DRAWS, BUFFER_BYTES // (8 * self._width))
        self._saved = self._draws_made()
        self._clear()

    @property
    def is_full(self) -> bool:
        return self._held >= self._capacity or self._predicted_bytes >= PREDICTION_BYTES

    def record(self) -> None:
        if self._draws_made() == self._saved + self._held:
            return
        self._held += 1
        for level, replica in self._ladder.replicas.items():
            state, rows = replica.state, self._rows[level]
            potential = state.known[replica.fidelity].potential
            rows.extend((potential + state.prior_energy, potential, replica.acceptance_rate))
            rows.frombytes(state.xi.tobytes())
            if level == 0 and (output := state.known[replica.fidelity].output) is not None:
                draw = self._saved + self._held - 1
                if draw % schema.spacing(schema.PREDICTIONS, len(output)) == 0:
                    self._predictions.append(output)
                    self._predicted_bytes += output.nbytes
        if cold := self._ladder.replicas.get(0):
            is_known = bool(self._ladder.lessons.modes)
            self._modes.append(cold.tuner.laplace.label(cold.state.position) if is_known else -1)
        for counts in self._ladder.coordinator.take_counts().values():
            self._swaps.extend(counts)

    def hand_over(self, elapsed: float, model_error_sd: float) -> schema.ChainUpdate | None:
        """Collective over the team; the coordinator gets the update."""
        mine = {
            level: _Level(self._rows[level], save(replica), [] if level else self._predictions)
            for level, replica in self._ladder.replicas.items()
        }
        gathered = self._team.collect(mine, may_be_huge=True)
        update = None
        if self._team.is_coordinator:
            levels = [gathered[level] for level in sorted(gathered)]
            snapshots = [level.snapshot for level in levels]
            update = schema.ChainUpdate(
                self._ladder.chain,
                self._saved,
                self._draws(levels),
                {"elapsed": elapsed, "model_error_sd": model_error_sd, **self._totals(snapshots)},
                {"elapsed": elapsed, "replicas": snapshots, **save(self._ladder)},
            )
        self._saved += self._held
        self._clear()
        return update

    def _draws(self, levels: list[_Level]) -> dict[str, Any]:
        if not self._held:
            return {}
        rows = np.stack([np.reshape(level.rows, (-1, self._width)) for level in levels], axis=1)
        draws = {"posterior/xi": rows[:, 0, len(SCALARS) :]}
        draws |= {f"sample_stats/{name}": rows[:, 0, i] for i, name in enumerate(SCALARS)}
        draws["sample_stats/mode"] = np.array(self._modes)
        if levels[0].predictions:
            draws[schema.PREDICTIONS] = np.array(levels[0].predictions)
        if len(levels) > 1:
            swaps = np.reshape(self._swaps, (self._held, len(STAGES), -1))
            draws["hot/xi"] = rows[:, 1:, len(SCALARS) :]
            draws |= {f"hot/{name}": rows[:, 1:, i] for i, name in enumerate(SCALARS)}
            draws |= {f"swaps/{stage}": swaps[:, i] for i, stage in enumerate(STAGES)}
        return draws

    def _totals(self, snapshots: list[dict[str, Any]]) -> dict[str, Any]:
        def table(name: str, columns: tuple[str, ...]) -> list[list[float]]:
            return [
                [level["ledger"][name].get(column, 0) for column in columns] for level in snapshots
            ]

        return {
            "draws": self._saved + self._held,
            "steps": self._ladder.steps_done,
            "round_trips": self._ladder.coordinator.round_trips.count,
            "temperature": self._ladder.coordinator.temperatures,
            "step_size": [level["tuner"]["step"]["step_size"] for level in snapshots],
            "moves": [level["moves"] for level in snapshots],
            "seconds": table("seconds", schema.PHASES),
            "solves": table("solves", schema.SOLVE_KINDS),
            **failures.totals([level["ledger"]["solves"] for level in snapshots]),
        }

    def _draws_made(self) -> int:
        return max(0, self._ladder.steps_done - self._ladder.plan.warmup) // self._thin

    def _clear(self) -> None:
        self._held = 0
        self._rows = {level: array("d") for level in self._ladder.replicas}
        self._swaps, self._modes = array("i"), array("i")
        self._predictions: list[Any] = []
        self._predicted_bytes = 0
