"""The known values that change during one prediction: time, step length, experiment."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.expressions import (
    component_of,
    depends_on,
    is_uniform,
    terminal_of,
)

Indices = NDArray[np.intp]


class Control(NamedTuple):
    """A Constant or a Function in the form, its distinct values, and which one each moment has."""

    terminal: Any
    table: Array
    choice: Indices

    @classmethod
    def of_numbers(cls, terminal: Any, values: Array) -> "Control":
        table, choice = np.unique(values, axis=0, return_inverse=True)
        return cls(terminal, table, choice.ravel())

    def at(self, moments: Indices) -> "Control":
        return self._replace(choice=self.choice[moments])

    def write(self, moment: int, target: Any) -> None:
        if is_uniform(self.terminal):
            target.assign(self.table[self.choice[moment]])
        else:
            vectors.write(target, self.table[self.choice[moment]])


class Moments:
    """A numbered list of settings of the controls: one for each step, or for each reading."""

    def __init__(self, count: int, controls: Iterable[Control]) -> None:
        self.count, self.controls = count, list(controls)
        self.terminals = [control.terminal for control in self.controls]
        self.symbols = list(filter(is_uniform, self.terminals))

    def enter(self, moment: int) -> None:
        for control in self.controls:
            control.write(moment, control.terminal)

    def affect(self, *subjects: Any) -> bool:
        return any(depends_on(subject, *self.terminals) for subject in subjects)

    def classes(self, *subjects: Any) -> Indices:
        """Numbers from 0 for the moments, equal where the subjects are the same."""
        choices = [
            control.choice
            for control in self.controls
            if any(depends_on(subject, control.terminal) for subject in subjects)
        ]
        if not choices:
            return np.zeros(self.count, np.intp)
        return np.unique(np.column_stack(choices), axis=0, return_inverse=True)[1].ravel()

    def values(self, leaf: Any) -> Any:
        """A component of a uniform terminal: at each moment if it is a control, or else once."""
        terminal, component = terminal_of(leaf), component_of(leaf)
        for control in self.controls:
            if control.terminal is terminal:
                return np.array(control.table[(control.choice, *component)])
        return np.reshape(terminal.dat.data_ro, terminal.ufl_shape)[component]


def representatives(classes: Indices) -> Indices:
    """The first moment of each class."""
    return np.unique(classes, return_index=True)[1]
