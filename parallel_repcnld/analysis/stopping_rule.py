"""What a run to an ESS asks of its own result."""

from parallel_repcnld.spread import Spread
from parallel_repcnld.storage.result import Result


def growth_needed(path: str, ess: float, spread: Spread) -> float:
    """A factor on the steps, which is at most 1 if no more are needed or none would help."""
    # Every rank imports this module, and only the first needs the rest.
    from parallel_repcnld.analysis.summary import summarize
    from parallel_repcnld.analysis.verdict import shortfall

    result = Result(path)
    return shortfall.growth(summarize(result, spread=spread), result, ess)
