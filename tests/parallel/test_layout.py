import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_repcnld.errors import InputError
from parallel_repcnld.parallel.layout import automatic_chains, make_layout


@given(
    st.integers(1, 200), st.integers(1, 20), st.lists(st.floats(0.01, 10), min_size=1, max_size=6)
)
def test_every_rank_works_and_every_replica_has_one_home(ranks, chains, work):
    layout = make_layout(ranks, chains, work)
    groups = [group for team in layout for group in team.groups]
    assert [rank for group in groups for rank in group.ranks] == list(range(ranks))
    assert all(group.ranks and group.levels for group in groups)
    replicas = [
        (c, level)
        for team in layout
        for c in team.chains
        for g in team.groups
        for level in g.levels
    ]
    assert sorted(replicas) == [(c, level) for c in range(chains) for level in range(len(work))]
    assert all(0 in team.groups[0].levels for team in layout)


@pytest.mark.parametrize("split, sizes", [(None, [56, 8]), ([40, 24], [40, 24])])
def test_ranks_follow_the_work_or_the_user(split, sizes):
    (team,) = make_layout(64, 1, [7.0, 1.0], split)
    assert [len(group.ranks) for group in team.groups] == sizes


def test_a_split_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match=r"parallel.ranks = \[3, 2\] does not fit"):
        make_layout(4, 1, [1, 1], [3, 2])


def test_a_small_mesh_gets_many_chains_and_a_large_one_a_single_chain():
    assert automatic_chains(64, [1, 0.15], 61**2) == 64
    assert automatic_chains(64, [1, 0.15], 61**3) == 7  # seven cold ranks and two hot ones each
    assert automatic_chains(64, [1, 0.15], 129**3) == 1
    assert automatic_chains(64, [1, 0.15], 481**2, cold=1) == 64
