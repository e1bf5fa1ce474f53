"""A field in the user's own scale, from a formula in x. It is parsed, and never run as code."""

import ast
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError

FUNCTIONS = {
    name: getattr(np, name) for name in ("exp", "log", "log10", "log2", "sqrt", "abs", "tanh")
}
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Scale(NamedTuple):
    text: str
    function: Callable[[Array], Array]

    @classmethod
    def of(cls, given: str | Callable[[Array], Array]) -> "Scale":
        if callable(given):
            name = getattr(given, "__name__", "f").replace("<lambda>", "f")
            return cls(f"{name}(x)", given)
        try:
            tree = ast.parse(given.replace("^", "**").strip(), mode="eval").body
            with np.errstate(all="ignore"):
                if np.shape(_value(tree, np.ones(2))) == (2,):
                    return cls(given.strip(), lambda x: _value(tree, x))
        except (SyntaxError, ValueError, KeyError, RecursionError, OverflowError):
            pass
        raise InputError(
            f"--scale {given[:60]!r} is no formula in x. Use numbers, + - * / ^ and "
            f'{", ".join(FUNCTIONS)}, as in "log10(1 / exp(x))".'
        )

    def title(self, name: str) -> str:
        return f"{self.text}, x = {name}"

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            found = np.array(self.function(values), float)
        if not np.isfinite(found).all():
            raise InputError(
                f"--scale {self.text} is not finite at x = {values[~np.isfinite(found)][0]:.4g}. "
                "Give a formula that holds for all the field's values."
            )
        return found


def _value(node: ast.expr, x: Array) -> Any:
    match node:
        case ast.Name("x"):
            return x
        case ast.Constant(int(number) | float(number)):
            return np.float64(number)
        case ast.UnaryOp(kind, operand):
            return OPERATORS[type(kind)](_value(operand, x))
        case ast.BinOp(left, kind_of_two, right):
            return OPERATORS[type(kind_of_two)](_value(left, x), _value(right, x))
        case ast.Call(ast.Name(name), [argument], []):
            return FUNCTIONS[name](_value(argument, x))
    raise ValueError
