"""Finds like blocks of parameters, from modes of equal energy that hold the same numbers."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from parallel_repcnld.sampling.copies import Family, Order
from parallel_repcnld.sampling.modes import Mode
from parallel_repcnld.sampling.survey.landscape import Landscape

SAME_ENERGY = 0.02
# How far two copies of a mode may end apart: in energy, and in posterior standard deviations.
CLOSE, ROUGH = (SAME_ENERGY, 0.1), (1.0, 1.0)


def find_order(mode: Mode, known: Sequence[Mode], land: Landscape) -> Order | None:
    """An order of the entries that leads to a known mode, and keeps the energy elsewhere too."""
    here, sds = mode.fit.mean, np.sqrt(mode.fit.variances())
    # With no gradient a descent ends anywhere near the floor, as on a stair.
    for gap, reach in [CLOSE] if land.potential.has_gradient else [CLOSE, ROUGH]:
        for twin in [each for each in known if abs(each.energy - mode.energy) < gap]:
            there, order = twin.fit.mean, np.arange(len(here))
            moved = np.flatnonzero(abs(here - there) > reach * sds)
            order[moved[np.argsort(there[moved])]] = moved[np.argsort(here[moved])]
            if len(moved) and np.all(abs(here[order] - there) <= reach * sds[order]):
                return order if _keep_energy([order], mode, land) else None
    return None


def find_families(orders: Sequence[Order], mode: Mode, land: Landscape) -> list[Family]:
    """Entries that the orders mix are alike. Those that always move together make a block."""
    size = len(orders[0])
    links = np.tile(np.arange(size), len(orders)), np.concatenate(orders)
    _, labels = connected_components(coo_array((np.ones(len(links[0])), links)), directed=False)
    columns: list[list[list[int]]] = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        alike = np.flatnonzero(labels == label).tolist()
        for family in columns:
            if matched := _in_step(family[0], alike, orders):
                family.append(matched)
                break
        else:
            columns.append([alike])
    families = [np.transpose(each).tolist() for each in columns]
    return [each for each in families if _keep_energy(_swaps(each, size), mode, land)]


def _in_step(leaders: list[int], others: list[int], orders: Sequence[Order]) -> list[int] | None:
    """The others, each beside the leader that it follows under every order, if they all do."""
    for first in others if len(others) == len(leaders) else []:
        pairs, fresh = set[tuple[int, int]](), {(leaders[0], first)}
        while fresh and len(pairs) <= len(leaders):
            pairs |= fresh
            fresh = {(int(each[i]), int(each[j])) for each in orders for i, j in fresh} - pairs
        if len(pairs) == len(leaders):
            return [follower for _, follower in sorted(pairs)]
    return None


def _swaps(family: Family, size: int) -> list[Order]:
    """Of the first block with each other one. Together they give every order."""
    swaps = [np.arange(size) for _ in family[1:]]
    for order, block in zip(swaps, family[1:], strict=True):
        order[family[0] + block] = block + family[0]
    return swaps


def _keep_energy(orders: Sequence[Order], mode: Mode, land: Landscape) -> bool:
    """Off the centre, where a likeness by chance would not hold."""
    point = mode.fit.mean + mode.fit.root(0.5 * land.stream.standard_normal(len(mode.fit.mean)))
    energy = land.energy(land.at(point))
    tolerance = SAME_ENERGY * (1 + 0.01 * abs(energy - mode.energy))
    return all(abs(land.energy(land.at(point[each])) - energy) < tolerance for each in orders)
