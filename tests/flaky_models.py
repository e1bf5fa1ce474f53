"""Linear models whose solves fail or hang, for a prior N(0, I) and three readings."""

import time
import zlib
from pathlib import Path

import numpy as np
from pest_cases import MATRIX

from parallel_repcnld import SolveError


class Flaky:
    """`chance` is that of a failure, given ξ. If `by_state`, one ξ always has the same fate."""

    def __init__(self, chance, by_state=False):
        self._chance, self._by_state, self._stream = chance, by_state, np.random.default_rng(5)

    def predict(self, xi):
        luck = zlib.crc32(xi.tobytes()) / 2**32 if self._by_state else self._stream.random()
        if luck < self._chance(xi):
            raise SolveError("bad luck")
        return MATRIX @ xi

    def quantities(self, xi):
        return {"total": xi.sum()}


class Hanging:
    def __init__(self, after):
        self._left = after

    def predict(self, xi):
        self._left -= 1
        if self._left == 0:
            Path("hangs").touch()
            time.sleep(900)
        return MATRIX @ xi


def hanging(comm, fidelity, after):
    return Hanging(after) if fidelity == "fine" else None
