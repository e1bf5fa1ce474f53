"""What each rank has done: its solves, its messages and its waiting."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from parallel_repcnld.inference.model import CheckedModel

Account = dict[str, float]
FIELDS = ("fine_solves", "coarse_solves", "messages", "waiting_seconds")


def open_account(
    models: Mapping[str, CheckedModel], earlier: Sequence[Mapping[str, Any]], rank: int, ranks: int
) -> Account:
    """A resumed run carries on its `earlier` accounts if it has as many ranks."""
    account = dict(earlier[rank] if len(earlier) == ranks else dict.fromkeys(FIELDS, 0))

    def counted(solve: Callable[..., Any], field: str) -> Callable[..., Any]:
        def call(xi: Any, *weights: Any) -> Any:
            account[field] += len(weights[0]) if weights and weights[0].ndim > 1 else 1
            return solve(xi, *weights)

        return call

    for fidelity, model in models.items():
        for name in ("forward", "adjoint"):
            setattr(model, name, counted(getattr(model, name), f"{fidelity}_solves"))
    return account
