"""Runs loops that are written in C. Firedrake's compiler builds and caches them."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyop2.compilation import load

# Firedrake's default lets the compiler assume that nothing overflows, and reorder sums.
FLAGS = ("-fno-fast-math", "-fno-tree-vectorize")


def library(source: str, comm: Any) -> Any:
    return load(source, "c", cppargs=FLAGS, comm=comm)


class Pointers:
    """Stands for a C struct: pointers to copies of `indices` as int, and then to the `values`."""

    def __init__(self, indices: Sequence[ArrayLike], values: Sequence[NDArray[Any]]) -> None:
        self._arrays: list[Any] = [*(np.array(each, np.intc) for each in indices), *values]
        addresses = [each.ctypes.data for each in self._arrays]
        self._as_parameter_ = (ctypes.c_void_p * len(addresses))(*addresses)
