"""The [data] section, as a likelihood and the sensors that its file names."""

from pathlib import Path

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.sections import Data
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.likelihood import GaussianLikelihood
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.inputs.observations import read_observations


def load_data(data: Data) -> tuple[GaussianLikelihood | None, Sensors | None]:
    """A file's own standard deviations come before data.noise_sd."""
    if data.values is not None:
        return with_noise(np.array(data.values), data), None
    if data.file is None:
        return None, None
    table = read_observations(
        Path(data.file),
        columns=data.columns,
        dataset=data.dataset,
        encoding=data.encoding,
        decimal=data.decimal,
    )
    sensors = None
    if table.points is not None or table.times is not None:
        points = np.zeros((len(table.values), 0)) if table.points is None else table.points
        sensors = Sensors(points, table.times, table.places)
    if table.noise_sd is not None:
        return GaussianLikelihood(table.values, table.noise_sd), sensors
    return with_noise(table.values, data), sensors


def with_noise(values: Array, data: Data) -> GaussianLikelihood:
    if data.noise_sd is None:
        raise InputError("The noise level is missing. Set data.noise_sd, or add an sd column.")
    if isinstance(data.noise_sd, list) and len(data.noise_sd) != len(values):
        raise InputError(
            f"data.noise_sd has {len(data.noise_sd)} entries for {len(values)} observations. "
            "Give one number, or one for each."
        )
    return GaussianLikelihood(values, np.array(data.noise_sd))
