"""The model that writes a program's inputs, runs it, and reads its outputs."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import SolveError
from parallel_repcnld.inference.abilities import ProgramAbilities
from parallel_repcnld.inputs.pest import words
from parallel_repcnld.inputs.pest.instructions import Mismatch
from parallel_repcnld.inputs.pest.templates import written
from parallel_repcnld.problems.first_rank import once
from parallel_repcnld.problems.program.interface import Interface
from parallel_repcnld.problems.program.workplace import Workplace

UNWEIGHTED = "unweighted"
REMEMBERED = 16  # solves, whose quantities then need no other
# With no timeout given, a run is overdue after so many times the slowest so far, and these seconds.
OVERDUE, FEWEST_SECONDS = 20.0, 10.0


class Roles(NamedTuple):
    """Of the observations, by name."""

    readings: list[str]
    quantities: list[str]
    labels: list[str]  # of the quantities, in the result
    forecasts: list[str]  # among those
    limits: Array  # (2, reading): a prediction is clipped to them, so an inequality may hold


class Patience(NamedTuple):
    tries: int
    seconds: float | None


class Program:
    """`values` maps ξ to those of the parameters with these `names`."""

    def __init__(
        self,
        comm: Any,
        interface: Interface,
        names: Sequence[str],
        values: Callable[[Array], Array],
        roles: Roles,
        patience: Patience,
        result: Path,
    ) -> None:
        self._comm, self._interface, self._values, self._roles = comm, interface, values, roles
        places = {name: index for index, name in enumerate(names)}
        self._written = np.array([places[name] for name in interface.widths], int)
        order = {name: index for index, name in enumerate(interface.observations)}
        self._readings, self._others = ([order[each] for each in part] for part in roles[:2])
        self._seconds, self._slowest, self._result = patience.seconds, 0.0, result
        self._workplace: Workplace | None = None
        self._latest: dict[bytes, Array] = {}
        self._has_failed, self._overdue = False, 0
        packs = {UNWEIGHTED: roles.labels}
        self.program = ProgramAbilities(patience.tries, self._remembers, packs, roles.forecasts)
        self.timings = {"assembly": 0.0}  # of writing and reading
        if roles.quantities:
            self.quantities = self._quantities

    def predict(self, xi: Array) -> Array:
        self._latest.pop(key := xi.tobytes(), None)
        self._latest[key] = once(self._comm, lambda: self._solve(xi))
        if len(self._latest) > REMEMBERED:
            del self._latest[next(iter(self._latest))]
        return np.asarray(self._latest[key][self._readings].clip(*self._roles.limits))

    def _remembers(self, xi: Array) -> bool:
        return xi.tobytes() in self._latest

    def _quantities(self, xi: Array) -> dict[str, Array]:
        if not self._remembers(xi):
            self.predict(xi)
        return {UNWEIGHTED: self._latest[xi.tobytes()][self._others]}

    def _solve(self, xi: Array) -> Array:
        started, running = perf_counter(), 0.0
        place = self._workplace = self._workplace or Workplace(self._interface.folder, self._result)
        try:
            self._write(place, xi)
            running = self._run(place)
            found = self._read(place.folder)
        except SolveError as error:
            raise SolveError(self._explained(place, str(error))) from None
        self._slowest = max(self._slowest, running)
        self.timings["assembly"] += perf_counter() - started - running
        return found

    def _write(self, place: Workplace, xi: Array) -> None:
        place.log.write_bytes(b"")
        for name, _ in self._interface.instructions:
            words.find(place.folder, name).unlink(missing_ok=True)
        values, widths = self._values(xi)[self._written].tolist(), self._interface.widths
        numbers: Any = dict(zip(widths, map(written, values, widths.values()), strict=True))
        if None in numbers.values():
            name, value = next(e for e in zip(widths, values, strict=True) if not numbers[e[0]])
            raise SolveError(
                f"{name} = {value:g} does not fit in {widths[name]} characters. Widen its space "
                "in the template"
            )
        for name, template in self._interface.templates:
            (path := place.folder / name).unlink(missing_ok=True)  # as truncating makes ext4 flush
            if os.sep in name:
                path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(template.filled(numbers))

    def _run(self, place: Workplace) -> float:
        """Our own limit doubles at each further try, in case the run is only slow."""
        started, overdue, self._overdue = perf_counter(), self._overdue, 0
        own = max(OVERDUE * self._slowest, FEWEST_SECONDS) * 2 ** (overdue % self.program.tries)
        limit = self._seconds or (own if self._slowest else math.inf)
        for command in self._interface.commands:
            left = max(started + limit - perf_counter(), 0.0) if limit < math.inf else None
            if (status := place.run(command, left)) is None:
                self._overdue = overdue + 1
                raise SolveError(
                    f"`{command}` hung, and was ended after {limit:.3g} s. If it was only slow, "
                    "set a longer model.timeout"
                )
            if status:
                raise SolveError(f"`{command}` ended with status {status}")
        return perf_counter() - started

    def _read(self, folder: Path) -> Array:
        found = []
        for name, instructions in self._interface.instructions:
            try:
                text = words.decoded(words.find(folder, name).read_bytes())
                found += instructions.read(text, name)
            except OSError:
                raise SolveError(
                    f"the program wrote no {name} for {instructions.path.name} to read. If it ran "
                    "well, correct that name"
                ) from None
            except Mismatch as error:
                raise SolveError(str(error)) from None
        return np.array(found)

    def _explained(self, place: Workplace, cause: str) -> str:
        """The job's first failure is also shown, at more length."""
        tail = place.tail()
        if not self._has_failed and (kept := place.keep()):
            lines = [f"warning: a solve failed, and its folder is kept as {kept}.", *tail]
            lines[0] += " The program's output ends:" * bool(tail)
            print("\n    ".join(lines), file=sys.stderr, flush=True)
        self._has_failed = True
        return f"{cause}; its output ends: {' / '.join(tail[-3:])[-200:]}" if tail else cause
