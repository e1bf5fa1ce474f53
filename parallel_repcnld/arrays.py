"""The array types used throughout, and the one way from a user's numbers to them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Labelled = tuple[tuple[str, ...], NDArray[Any]]  # the names of its dimensions, and the values

# An imaginary part within so many roundings of the largest value is what an inverse FFT leaves.
ROUNDINGS = 1000


class NotReal(ValueError):
    """Numbers have an imaginary part, where real ones are needed."""


def unmasked(values: Any) -> NDArray[Any]:
    """Anything like an array, with NaN for what NumPy has masked or pandas lacks."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int, np.float64}:
        return np.array([unmasked(each) for each in values])
    if type(values).__name__ == "NAType":
        return np.array(np.nan)
    array = np.asarray(values)
    if array.dtype == object and array.ndim:
        return unmasked(array.tolist())
    return array


def real(values: Any) -> Array:
    """A copy. Raises a TypeError or a ValueError for what is not real numbers."""
    array = values if type(values) is np.ndarray and values.dtype != object else unmasked(values)
    if array.dtype.kind in "mM":
        raise TypeError("dates and durations are not numbers")
    if array.dtype.kind == "c":
        largest = np.abs(array).max(where=np.isfinite(array), initial=0)
        array = np.where(np.isfinite(array.imag), array, np.nan)
        if (abs(array.imag) > ROUNDINGS * np.finfo(array.dtype).eps * largest).any():
            raise NotReal("complex numbers are not real ones")
        array = array.real
    return array.astype(float)


def in_parts(values: NDArray[Any]) -> Array:
    """Each complex number as two real ones, the real part first."""
    return np.array(values, complex, order="C", ndmin=1).view(float)


def from_parts(parts: Array) -> NDArray[np.complex128]:
    return np.array(parts, float, order="C").view(complex)
