"""A problem's readings, from all its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array, in_parts
from parallel_repcnld.inference.sensors import Sensors

PARTS = ("real part", "imaginary part")


@dataclass(frozen=True)
class Readings:
    """Every array has an entry for each reading, file after file, except `kept`."""

    values: Array
    groups: NDArray[np.str_]  # the group column, or else the file's name
    places: Sequence[str]  # for messages, as "wells.csv line 7"
    kept: NDArray[np.bool_]  # for each row of the files, whether it holds a reading
    name: str = "value"  # the value column's header, less its unit
    units: Mapping[str, str] = field(default_factory=dict)  # by column: "value", "time", "x", …
    sensors: Sensors | None = None
    noise_sd: Array | None = None  # the files' own; NaN for a file that gives none
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # the further ones
    notes: Sequence[str] = ()  # what the user must be told, such as the rows left out
    imaginary: Array | None = None  # of complex readings, whose real parts are the `values`
    is_complex: bool = False  # whether each two entries are the parts of one reading

    def as_real(self) -> "Readings":
        """With each complex reading as two real ones."""
        if self.imaginary is None:
            return self
        twice, sensors = np.arange(len(self.values)).repeat(2), self.sensors
        places = [f"{place} ({part})" for place in self.places for part in PARTS]
        if sensors is not None:
            times = None if sensors.times is None else sensors.times[twice]
            sensors = Sensors(sensors.points[twice], times, places)
        columns = {name: column[twice] for name, column in self.columns.items()}
        return replace(
            self,
            values=in_parts(self.values + 1j * self.imaginary),
            groups=self.groups[twice],
            places=places,
            kept=self.kept.repeat(2),
            sensors=sensors,
            noise_sd=None if self.noise_sd is None else self.noise_sd[twice],
            columns={**columns, "complex_part": np.tile(PARTS, len(self.values))},
            name="value",  # its header is that of the real part alone
            imaginary=None,
            is_complex=True,
        )
