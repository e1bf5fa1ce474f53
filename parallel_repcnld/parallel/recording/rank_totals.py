"""What each rank has done: its solves, its messages and its waiting."""

from collections.abc import Callable, Mapping
from typing import Any

from parallel_repcnld.inference.model import CheckedModel

RankTotals = dict[str, float]
FIELDS = ("fine_solves", "coarse_solves", "messages", "waiting_seconds")


def count_solves(models: Mapping[str, CheckedModel]) -> RankTotals:
    """New totals, to which the models add their solves from now on."""
    totals: RankTotals = dict.fromkeys(FIELDS, 0)

    def counted(solve: Callable[..., Any], field: str) -> Callable[..., Any]:
        def call(xi: Any, *weights: Any) -> Any:
            totals[field] += len(weights[0]) if weights and weights[0].ndim > 1 else 1
            return solve(xi, *weights)

        return call

    for fidelity, model in models.items():
        for name in ("forward", "adjoint"):
            setattr(model, name, counted(getattr(model, name), f"{fidelity}_solves"))
    return totals
