"""A quick solver, and a sure one for the matrices that it fails on.

CG needs a definite matrix, and a factorisation without pivoting may need one. Whether a matrix is
definite can change with ξ, and only a solve tells.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from parallel_repcnld.errors import SolveError
from parallel_repcnld.pde.solvers.linear_solver import LinearSolver


class Fallback:
    """Every new matrix goes to `quick` first, so that a result does not depend on earlier ones."""

    def __init__(
        self, matrix: Any, quick: LinearSolver, make_sure: Callable[[], LinearSolver] | None
    ) -> None:
        self._matrix, self._quick, self.active = matrix, quick, quick
        self._sure = make_sure and cache(make_sure)

    def factorise(self) -> None:
        self.active = self._quick
        try:
            self.active.factorise()
        except SolveError as error:
            self._hand_over(error)

    def solve(self, load: Any, solution: Any) -> None:
        try:
            self.active.solve(load, solution)
        except SolveError as error:
            self._hand_over(error).solve(load, solution)

    def solve_transpose(self, load: Any, solution: Any) -> None:
        try:
            self.active.solve_transpose(load, solution)
        except SolveError as error:
            self._hand_over(error).solve_transpose(load, solution)

    def solve_checked(self, load: Any, solution: Any) -> None:
        self.solve(load, solution)
        try:
            is_strict = self._sure is not None and self.active is self._quick
            self.active.check(load, solution, is_strict)
        except SolveError as error:
            self._hand_over(error)
            self.solve_checked(load, solution)

    def _hand_over(self, error: SolveError) -> LinearSolver:
        if not (self._sure and self.active is self._quick and math.isfinite(self._matrix.norm())):
            raise error
        self.active = self._sure()
        self.active.factorise()
        return self.active
