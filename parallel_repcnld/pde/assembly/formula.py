"""A scalar UFL expression evaluated by NumPy, on arrays of values for its leaves.

A call to a Firedrake kernel costs more than a small solve, and this costs microseconds. Readings
at points have no other way, and the gains of `separation` and `cellwise` rest on it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import ufl
from scipy import special
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.transformer import strip_variables

from parallel_repcnld.errors import InputError

Rule = tuple[Callable[..., Any], ...]
_UNIT = np.float64(1)  # a leaf's own slope. To chain it would add 3 % to a coarse gradient.


def _bessel(function: Any, derivative: Any) -> Rule:
    return function, lambda order, a: 0.0, derivative


# Each operator's function, and then its derivative in each operand.
RULES: dict[type, Rule] = {
    classes.Sum: (np.add, lambda a, b: 1.0, lambda a, b: 1.0),
    classes.Product: (np.multiply, lambda a, b: b, lambda a, b: a),
    classes.Division: (np.divide, lambda a, b: 1 / b, lambda a, b: -a / b / b),
    classes.Power: (np.power, lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    classes.Abs: (np.abs, np.sign),
    classes.Conj: (np.positive, lambda a: 1.0),
    classes.Real: (np.positive, lambda a: 1.0),
    classes.Sqrt: (np.sqrt, lambda a: 0.5 / np.sqrt(a)),
    classes.Exp: (np.exp, np.exp),
    classes.Ln: (np.log, lambda a: 1 / a),
    classes.Cos: (np.cos, lambda a: -np.sin(a)),
    classes.Sin: (np.sin, np.cos),
    classes.Tan: (np.tan, lambda a: np.cos(a) ** -2),
    classes.Cosh: (np.cosh, np.sinh),
    classes.Sinh: (np.sinh, np.cosh),
    classes.Tanh: (np.tanh, lambda a: np.cosh(a) ** -2),
    classes.Acos: (np.arccos, lambda a: -1 / np.sqrt(1 - a * a)),
    classes.Asin: (np.arcsin, lambda a: 1 / np.sqrt(1 - a * a)),
    classes.Atan: (np.arctan, lambda a: 1 / (1 + a * a)),
    classes.Atan2: (
        np.arctan2,
        lambda a, b: b / (a * a + b * b),
        lambda a, b: -a / (a * a + b * b),
    ),
    classes.Erf: (special.erf, lambda a: 2 / np.sqrt(np.pi) * np.exp(-a * a)),
    classes.BesselJ: _bessel(special.jv, special.jvp),
    classes.BesselY: _bessel(special.yv, special.yvp),
    classes.BesselI: _bessel(special.iv, special.ivp),
    classes.BesselK: _bessel(special.kv, special.kvp),
    classes.MinValue: (np.minimum, lambda a, b: 1.0 * (a < b), lambda a, b: 1.0 * (a >= b)),
    classes.MaxValue: (np.maximum, lambda a, b: 1.0 * (a > b), lambda a, b: 1.0 * (a <= b)),
    classes.Conditional: (np.where, lambda *_: 0.0, lambda c, *_: 1.0 * c, lambda c, *_: 1.0 - c),
    classes.EQ: (np.equal,),
    classes.NE: (np.not_equal,),
    classes.LT: (np.less,),
    classes.LE: (np.less_equal,),
    classes.GT: (np.greater,),
    classes.GE: (np.greater_equal,),
    classes.AndCondition: (np.logical_and,),
    classes.OrCondition: (np.logical_or,),
    classes.NotCondition: (np.logical_not,),
}


class Formula:
    """`leaves` are the components of the functions, their gradients and the constants in it."""

    def __init__(self, expression: Any) -> None:
        self.leaves: list[Any] = []
        self._leaf_slots: list[int] = []
        self._blank: list[Any] = []
        self._program: list[tuple[int, Rule, list[int]]] = []
        scalar = expand_indices(strip_variables(expand_derivatives(ufl.as_ufl(expression))))
        self._result = self._translate(scalar, {})
        self.is_one_leaf = bool(self.leaves) and not self._program

    def _translate(self, node: Any, slots: dict[Any, int]) -> int:
        if node in slots:
            return slots[node]
        is_leaf = isinstance(node, classes.Terminal | classes.Indexed)
        if not is_leaf and type(node) not in RULES:
            raise InputError(
                f"{type(node).__name__} has no value at a point. Write {node} without it, or "
                "integrate it."
            )
        operands = [] if is_leaf else [self._translate(each, slots) for each in node.ufl_operands]
        slot = slots[node] = len(self._blank)
        is_number = isinstance(node, classes.RealValue | classes.Zero)
        self._blank.append(np.float64(float(node)) if is_number else None)
        if not is_leaf:
            self._program.append((slot, RULES[type(node)], operands))
        elif not is_number:
            self.leaves.append(node)
            self._leaf_slots.append(slot)
        return slot

    def __call__(self, leaves: Sequence[Any]) -> Any:
        values = self._values = self._blank.copy()
        for slot, leaf in zip(self._leaf_slots, leaves, strict=True):
            values[slot] = leaf
        if self._program:
            with np.errstate(all="ignore"):
                for slot, rule, operands in self._program:
                    values[slot] = rule[0](*[values[each] for each in operands])
        return values[self._result]

    def slopes(self, wanted: Collection[int]) -> dict[int, Any]:
        """The derivatives in the leaves with these numbers, at the latest call."""
        values = self._values
        slopes: list[dict[int, Any]] = [{} for _ in values]
        for leaf in wanted:
            slopes[self._leaf_slots[leaf]] = {leaf: _UNIT}
        for slot, rule, operands in self._program:
            for operand, partial in zip(operands, rule[1:], strict=False):
                for leaf, inner in slopes[operand].items():
                    if partial is np.exp and inner is _UNIT:
                        chained = values[slot]
                    else:
                        chained = _chain(partial, [values[each] for each in operands], inner)
                    earlier = slopes[slot].get(leaf)
                    slopes[slot][leaf] = chained if earlier is None else earlier + chained
        return slopes[self._result]


def _chain(partial: Callable[..., Any], operands: list[Any], inner: Any) -> Any:
    with np.errstate(all="ignore"):
        outer = partial(*operands)
        if inner is _UNIT:
            return outer
        # 0·∞ is 0: in a branch that is not taken, or in |∇u| where ∇u = 0.
        return np.where((outer == 0) | (inner == 0), 0.0, outer * inner)
