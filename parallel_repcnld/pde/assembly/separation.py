"""Writes a form as Σⱼ θⱼ·formⱼ, with factors θⱼ that are the same everywhere on the mesh.

The factors hold the "symbols": scalar unknowns, the time, a step's length, an experiment's
constants. Each formⱼ is then assembled once, and a new value of a symbol costs a weighted sum.
What cannot be moved out, as the s of exp(−(x − s)²), stays in its form.
Without this, a value and gradient take 25 times as long in pumping_test, and 3.5 in wave_speed.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from parallel_repcnld.pde.assembly.expressions import is_empty

# Each term has a kernel to compile and a matrix to keep.
MOST_TERMS = 8
ONE = classes.IntValue(1)
_KNOWN = classes.ConstantValue | classes.MultiIndex | classes.Label
_LOCAL = classes.Derivative | classes.Restricted | classes.CellAvg | classes.FacetAvg
_LINEAR = (
    classes.Indexed | classes.IndexSum | classes.ComponentTensor | classes.Conj | classes.Restricted
)

Terms = dict[Any, Any]  # each factor, and what it multiplies


def separate(subject: Any, *choices: Sequence[Any]) -> Terms:
    """By the first set of symbols that gives few terms. Derivatives must have been expanded."""
    is_form = isinstance(subject, ufl.BaseForm)
    if is_form and is_empty(subject):
        return {}
    for symbols in filter(None, choices):
        terms = (_of_form if is_form else _of_expression)(subject, set(map(id, symbols)))
        if (_most_in_one_region(terms) if is_form else len(terms)) <= MOST_TERMS:
            return terms
    return {ONE: subject}


def _most_in_one_region(terms: Terms) -> int:
    """Each part of the boundary counts alone: an electrode's term is small, and like the others."""
    regions = (
        {each.integral_type() == "exterior_facet" and each.subdomain_id() for each in integrals}
        for integrals in map(ufl.Form.integrals, terms.values())
    )
    return max(Counter(itertools.chain(*regions)).values(), default=0)


def _of_form(form: Any, symbols: set[int]) -> Terms:
    integrals: dict[Any, list[Any]] = {}
    for integral in form.integrals():
        for factor, integrand in _of_expression(integral.integrand(), symbols).items():
            integrals.setdefault(factor, []).append(integral.reconstruct(integrand=integrand))
    return {factor: ufl.Form(each) for factor, each in integrals.items()}


def _of_expression(expression: Any, symbols: set[int]) -> Terms:
    holds: dict[Any, bool] = {}
    uniform: dict[Any, bool] = {}
    split: dict[Any, Terms] = {}
    for node in unique_post_traversal(expression):
        operands = node.ufl_operands
        holds[node] = id(node) in symbols or any(holds[each] for each in operands)
        if operands:
            uniform[node] = all(uniform[each] for each in operands) and not isinstance(node, _LOCAL)
        else:
            uniform[node] = holds[node] or isinstance(node, _KNOWN)
        terms = None
        if holds[node] and uniform[node] and not (node.ufl_shape or node.ufl_free_indices):
            terms = {node: ONE}
        elif holds[node]:
            terms = _combined(node, [split[each] for each in operands], holds)
        split[node] = terms or {ONE: node}
    found = split[expression].items()
    return {factor: rest for factor, rest in found if not isinstance(rest, classes.Zero)}


def _combined(node: Any, parts: list[Terms], holds: dict[Any, bool]) -> Terms | None:
    """A node's terms from those of its operands, or None if it is not linear in them."""
    operands, rebuild = node.ufl_operands, node._ufl_expr_reconstruct_
    if not operands:
        units = np.eye(np.prod(node.ufl_shape), dtype=int).reshape(-1, *node.ufl_shape)
        indices = np.ndindex(node.ufl_shape)
        return {
            node[i]: ufl.as_tensor(unit.tolist()) for i, unit in zip(indices, units, strict=True)
        }
    if isinstance(node, classes.Variable):
        return parts[0]
    if isinstance(node, _LINEAR):
        return {factor: rebuild(rest, *operands[1:]) for factor, rest in parts[0].items()}
    if isinstance(node, classes.Sum | classes.ListTensor):
        return {factor: rebuild(*rests) for factor, rests in _aligned(operands, parts)}
    if isinstance(node, classes.Conditional) and not holds[operands[0]]:
        branches = _aligned(operands[1:], parts[1:])
        return {factor: rebuild(operands[0], *rests) for factor, rests in branches}
    # Multiplying out two sums, as in (x − s)·(x − s), could cancel all their digits.
    is_product = isinstance(node, classes.Product) and min(map(len, parts)) == 1
    if is_product or (isinstance(node, classes.Division) and len(parts[1]) == 1):
        terms: Terms = {}
        for (first, left), (second, right) in itertools.product(*(each.items() for each in parts)):
            factor, rest = rebuild(first, second), rebuild(left, right)
            terms[factor] = classes.Sum(terms[factor], rest) if factor in terms else rest
        return terms
    if isinstance(node, classes.Exp):
        moved = {factor: rest for factor, rest in parts[0].items() if factor is not ONE}
        if moved and all(isinstance(rest, classes.RealValue) for rest in moved.values()):
            exponent = sum(factor * rest for factor, rest in moved.items())
            return {ufl.exp(exponent): ufl.exp(parts[0][ONE]) if ONE in parts[0] else ONE}
    return None


def _aligned(operands: Sequence[Any], parts: list[Terms]) -> list[tuple[Any, list[Any]]]:
    """For each factor, what it multiplies in each operand."""
    first = operands[0]
    zero = classes.Zero(first.ufl_shape, first.ufl_free_indices, first.ufl_index_dimensions)
    factors = dict.fromkeys(itertools.chain(*parts))
    return [(factor, [part.get(factor, zero) for part in parts]) for factor in factors]
