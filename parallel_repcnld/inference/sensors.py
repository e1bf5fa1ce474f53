"""Where, and when, each observation is made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError


@dataclass(init=False)
class Sensors:
    """A row of `points`, and an entry of `times` if the problem has time, for each observation.

    `places` names each observation in messages, as "wells.csv line 7".
    """

    points: Array
    times: Array | None
    places: Sequence[str] | None

    def __init__(
        self, points: ArrayLike, times: ArrayLike | None = None, places: Sequence[str] | None = None
    ) -> None:
        self.points = np.array(points, float, ndmin=1)
        if self.points.ndim == 1:
            self.points = self.points[:, None]
        self.times = None if times is None else np.array(times, float, ndmin=1)
        self.places = places
        if self.times is not None and self.times.shape != (len(self.points),):
            raise InputError(
                f"There are {len(self.points)} sensor points and {self.times.size} times. Give one "
                "time for each point, or use Sensors.at_each_time(points, times)."
            )

    @classmethod
    def at_each_time(cls, points: ArrayLike, times: ArrayLike) -> "Sensors":
        """Every point at every time: time by time, and the points within a time."""
        points, times = cls(points).points, np.array(times, float, ndmin=1)
        return cls(np.tile(points, (len(times), 1)), np.repeat(times, len(points)))

    def name(self, index: int) -> str:
        return f"observation {index + 1}" if self.places is None else self.places[index]
