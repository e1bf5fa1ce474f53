"""How much longer a run must be for the verdict to hold with a given ESS."""

import math

from parallel_repcnld.spread import Spread
from parallel_repcnld.storage.result import Result

GROWTH_WITH_OTHER_FAULTS = 1.3
GROWTH_IF_UNKNOWN = 4.0


def growth_needed(path: str, ess: float, spread: Spread) -> float:
    """A factor on the steps, which is at most 1 if no more are needed or none would help."""
    # Every rank imports this module, and only the first needs the rest.
    from parallel_repcnld.analysis.summary import summarize_result

    result = Result(path)
    summary = summarize_result(result, spread=spread)
    growth = ess / summary.min_ess_bulk if summary.min_ess_bulk > 0 else math.nan
    if math.isnan(growth):
        return GROWTH_IF_UNKNOWN
    is_cut = any(cut.reaches_draws for cut in summary.cuts)
    is_beyond_steps = is_cut or bool(result.survey and result.survey["is_open"])
    return growth if summary.converged or is_beyond_steps else max(growth, GROWTH_WITH_OTHER_FAULTS)
