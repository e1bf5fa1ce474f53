"""The array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Labelled = tuple[tuple[str, ...], NDArray[Any]]  # the names of its dimensions, and the values
