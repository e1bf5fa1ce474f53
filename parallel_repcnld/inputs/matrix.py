"""Reads a vector or a matrix, such as a prior's mean or covariance."""

import re
from pathlib import Path

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.formats import read_table


def read_array(path: Path) -> Array:
    """A matrix, or a vector if the file has one row or one column."""
    try:
        matrix = read_table(path).numbers()
    except InputError as error:
        # The keys of [data] do not apply to these files, so they are no remedy.
        raise InputError(re.sub(r",? or set data\..*", ".", str(error))) from None
    return matrix.ravel() if 1 in matrix.shape else np.ascontiguousarray(matrix)
