"""Small questions about UFL expressions and forms, and small changes to them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_type
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

_WRAPPERS = ufl.classes.Grad | ufl.classes.Restricted


def terminals(subject: Any) -> Iterator[Any]:
    if isinstance(subject, ufl.Form):
        for integral in subject.integrals():
            yield from traverse_unique_terminals(integral.integrand())
    elif isinstance(subject, ufl.core.expr.Expr):
        yield from traverse_unique_terminals(subject)


def depends_on(subject: Any, *wanted: Any) -> bool:
    identities = set(map(id, wanted))
    return any(id(each) in identities for each in terminals(subject))


def entries_used(subject: Any, function: Any) -> set[int]:
    """Of a vector's value: all but those which the indices plainly leave out."""
    used, whole = set(), set(range(int(np.prod(function.ufl_shape))))
    subject = expand_derivatives(subject)
    is_form = isinstance(subject, ufl.BaseForm)
    for root in [each.integrand() for each in subject.integrals()] if is_form else [subject]:
        for node in unique_pre_traversal(ufl.classes.ExprList(root)):
            for operand in () if isinstance(node, _WRAPPERS) else node.ufl_operands:
                while isinstance(operand, _WRAPPERS):
                    operand = operand.ufl_operands[0]
                if operand.ufl_operands or operand != function:
                    continue
                is_indexed = isinstance(node, ufl.classes.Indexed) and len(function.ufl_shape) == 1
                if not (is_indexed and isinstance(node.ufl_operands[1][0], ufl.classes.FixedIndex)):
                    return whole
                used.add(int(node.ufl_operands[1][0]))
    return used


def terminal_of(leaf: Any) -> Any:
    """The function or constant under its indices and gradients."""
    while leaf.ufl_operands:
        leaf = leaf.ufl_operands[0]
    return leaf


def component_of(leaf: Any) -> tuple[int, ...]:
    return tuple(map(int, leaf.ufl_operands[1])) if leaf.ufl_operands else ()


def is_uniform(terminal: Any) -> bool:
    """Whether it has one value on the whole mesh."""
    is_real = isinstance(terminal, Function) and terminal.ufl_element().family() == "Real"
    return is_real or isinstance(terminal, Constant)


def slope(subject: Any, function: Any, direction: Any) -> Any:
    return expand_derivatives(ufl.derivative(subject, function, direction))


def is_empty(form: Any) -> bool:
    return not isinstance(form, ufl.Form) or form.empty()


def is_affine(form: Any, functions: Iterable[Any]) -> bool:
    functions = list(functions)
    slopes = [slope(form, each, ufl.Coefficient(each.ufl_function_space())) for each in functions]
    # A jump has no derivative to show what it depends on.
    jumps = extract_type(form, ufl.classes.Condition) or ()
    return not any(depends_on(each, *functions) for each in (*slopes, *jumps))


def at_zero(form: Any, functions: Iterable[Any]) -> Any:
    zeros = {function: ufl.zero(*function.ufl_shape) for function in functions}
    return expand_derivatives(ufl.replace(expand_derivatives(form), zeros))


def with_fixed_quadrature(form: Any) -> Any:
    """Left to itself, a derivative may get another rule than its form, and so not be exact."""

    def fixed(integral: Any) -> Any:
        degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
        metadata = {"quadrature_degree": int(np.max(degree)), **integral.metadata()}
        return integral.reconstruct(metadata=metadata)

    return ufl.Form(list(map(fixed, form.integrals())))
