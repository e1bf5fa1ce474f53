"""Puts what was found into one line and a list of advice."""

from dataclasses import replace

from parallel_repcnld.analysis.statistics.findings import Summary
from parallel_repcnld.analysis.verdict import (
    convergence,
    coverage,
    cuts,
    fit,
    sampler_advice,
    shortfall,
)
from parallel_repcnld.storage.result import Result


def judge(summary: Summary, result: Result) -> Summary:
    """The summary with `converged`, `caveats`, `verdict` and `advice` filled in."""
    faults = convergence.faults(summary, result)
    converged = not faults and not any(cut.reaches_draws for cut in summary.cuts)
    caveats = [cuts.remark(cut) for cut in summary.cuts]
    if summary.fit and summary.fit.poor:
        caveats.append(fit.remark(summary.fit))
    verdict = "Converged" if converged else "Not converged"
    if caveats:
        verdict += (", but " if converged else ": ") + "; and ".join(caveats)
    advice = [
        *cuts.advise(summary.cuts, result),
        *fit.advise(summary.fit),
        *(each.text for each in faults),
        *shortfall.advise(summary, faults, result),
        *shortfall.unfinished(summary, result),
        *sampler_advice.advise(summary, result),
        *coverage.advise(summary, result),
    ]
    basis = [*summary.basis, *coverage.basis(summary)]
    return replace(
        summary, converged=converged, caveats=caveats, verdict=verdict, advice=advice, basis=basis
    )
