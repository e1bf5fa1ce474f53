"""Which ranks run what. A team runs one or more ladders; a group of it runs one or more levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parallel_repcnld.errors import InputError

# Below this many unknowns a rank, messages cost more than the rank adds (docs/scaling.md).
UNKNOWNS_PER_RANK = 30_000
# With fewer, a hot group of even one rank would mostly wait.
FEWEST_RANKS_IN_A_SOLVE = 4


class Group(NamedTuple):
    ranks: range
    levels: tuple[int, ...]


class TeamLayout(NamedTuple):
    chains: range
    groups: tuple[Group, ...]

    @property
    def ranks(self) -> range:
        return range(self.groups[0].ranks.start, self.groups[-1].ranks.stop)


def make_layout(
    ranks: int, chains: int, work: Sequence[float], split: Sequence[int] | None = None
) -> list[TeamLayout]:
    """`work` is each level's cost for one step; `split` overrides it with rank counts."""
    if split is not None and (len(split) != len(work) or sum(split) * chains != ranks):
        raise InputError(
            f"parallel.ranks = {list(split)} does not fit {chains} chain(s) of {len(work)} "
            f"temperature(s) on {ranks} rank(s). Give a count for each temperature, so that "
            'their sum times the chains is the rank count, or set it to "auto".'
        )
    teams = min(ranks, chains)
    layout, first = [], 0
    for team, size in enumerate(_share(ranks, [1.0] * teams)):
        if size >= len(work):
            sizes = list(split or _share(size, work))
            levels: list[tuple[int, ...]] = [(level,) for level in range(len(work))]
        else:
            sizes, levels = [1] * size, _deal_levels(work, size)
        groups = []
        for count, members in zip(sizes, levels, strict=True):
            groups.append(Group(range(first, first + count), members))
            first += count
        layout.append(TeamLayout(range(team, chains, teams), tuple(groups)))
    return layout


def useful_ranks(unknowns: int) -> int:
    return max(1, unknowns // UNKNOWNS_PER_RANK)


def automatic_chains(
    ranks: int, work: Sequence[float], unknowns: int, cold: int | None = None
) -> int:
    """A ladder on each rank, where nothing waits, unless its mesh keeps several ranks busy.

    `cold` is how many it does, if the model tells.
    """
    cold = cold or useful_ranks(unknowns)
    if cold < FEWEST_RANKS_IN_A_SOLVE:
        return ranks
    return max(1, ranks // sum(math.ceil(cold * each / work[0]) for each in work))


def describe(
    layout: Sequence[TeamLayout], fidelities: Sequence[str], most_teams: int = 4
) -> list[str]:
    def span(ranks: range) -> str:
        return f"rank {ranks[0]}" if len(ranks) == 1 else f"ranks {ranks[0]}-{ranks[-1]}"

    def name(level: int) -> str:
        heat = "cold" if level == 0 else "hot" if len(fidelities) == 2 else f"hot {level}"
        return f"{heat} ({fidelities[level]})"

    lines = []
    for team in layout[:most_teams]:
        chains = ", ".join(map(str, team.chains[:8])) + (", ..." if len(team.chains) > 8 else "")
        parts = [f"{' + '.join(map(name, g.levels))} on {span(g.ranks)}" for g in team.groups]
        lines.append(f"chain {chains}: {'; '.join(parts)}; coordinator rank {team.ranks[0]}")
    if len(layout) > most_teams:
        lines.append(f"and {len(layout) - most_teams} more teams of ranks like these")
    return lines


def _share(ranks: int, work: Sequence[float]) -> list[int]:
    """One rank each, then each further rank to whoever has the most work a rank."""
    counts = np.ones(len(work), int)
    for _ in range(ranks - len(work)):
        counts[np.argmax(np.asarray(work) / counts)] += 1
    return list(map(int, counts))


def _deal_levels(work: Sequence[float], groups: int) -> list[tuple[int, ...]]:
    dealt: list[list[int]] = [[] for _ in range(groups)]
    for level in sorted(range(len(work)), key=lambda level: -work[level]):
        min(dealt, key=lambda levels: sum(work[each] for each in levels)).append(level)
    return sorted(tuple(sorted(levels)) for levels in dealt)
