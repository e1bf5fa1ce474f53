"""Where, and when, each observation is made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parallel_repcnld.arrays import Array, real, unmasked
from parallel_repcnld.errors import InputError


@dataclass(init=False)
class Sensors:
    """A row of `points`, and an entry of `times` if the problem has time, for each observation.

    `places` names each observation in messages, as "wells.csv line 7". `experiments` gives the
    number, from 0, of the experiment that each belongs to. Integrals need no points.
    """

    points: Array
    times: Array | None
    places: Sequence[str] | None
    experiments: NDArray[np.intp] | None

    def __init__(
        self,
        points: ArrayLike | None = None,
        times: ArrayLike | None = None,
        places: Sequence[str] | None = None,
        *,
        experiments: ArrayLike | None = None,
    ) -> None:
        if points is None:
            if times is None and experiments is None:
                raise InputError("Sensors needs points, times or experiments.")
            points = np.zeros((np.size(experiments if times is None else times), 0))  # type: ignore[arg-type]
        self.points = _coordinates(points, "points")
        if self.points.ndim == 1:
            self.points = self.points[:, None]
        self.times = None if times is None else _coordinates(times, "times")
        self.places = None if places is None else [str(each) for each in np.asarray(places)]
        if self.times is not None and self.times.shape != (len(self.points),):
            raise InputError(
                f"There are {len(self.points)} sensor points and {self.times.size} times. Give one "
                "time for each point, or use Sensors.at_each_time(points, times)."
            )
        self.experiments = None if experiments is None else self._numbers(experiments)

    def _numbers(self, experiments: ArrayLike) -> NDArray[np.intp]:
        numbers = np.atleast_1d(unmasked(experiments))
        is_whole = numbers.dtype.kind in "iuf" and np.all((numbers >= 0) & (numbers % 1 == 0))
        if not is_whole or numbers.shape != (len(self.points),):
            raise InputError(
                f"The {len(self.points)} sensors need as many experiment numbers, counted from 0. "
                "np.unique(labels, return_inverse=True) makes them from labels."
            )
        return numbers.astype(np.intp)

    @classmethod
    def at_each_time(cls, points: ArrayLike, times: ArrayLike) -> "Sensors":
        """Every point at every time: time by time, and the points within a time."""
        points, times = cls(points).points, _coordinates(times, "times")
        return cls(np.tile(points, (len(times), 1)), np.repeat(times, len(points)))

    def in_experiments(self, numbers: ArrayLike) -> "Sensors":
        """The same observations, each in the experiment with its number."""
        return Sensors(self.points, self.times, self.places, experiments=numbers)

    def name(self, index: int) -> str:
        return f"observation {index + 1}" if self.places is None else self.places[index]


def _coordinates(values: ArrayLike, name: str) -> Array:
    try:
        found = np.atleast_1d(real(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"The sensors' {name} must be real numbers: {error}.") from None
    if np.isnan(found).any():
        raise InputError(f"One of the sensors' {name} is masked or NaN. Leave that sensor out.")
    return found[:, 0] if name == "times" and found.shape[1:] == (1,) else found
