"""The verdict on a run whose answer is still its ensemble."""

from dataclasses import replace

from parallel_repcnld.analysis.statistics.records import Fault, Finding, Summary
from parallel_repcnld.analysis.verdict import cuts, problem, shortfall
from parallel_repcnld.analysis.wording import number
from parallel_repcnld.storage.result import Result

METHODS = {
    "smoother": "an ensemble smoother (ES-MDA)",
    "emulator": "an emulator of the model",
    "fits": "randomised MAP estimates",
}
POOR_FIT, MANY_FAILED = 2.0, 0.1  # in noise sd, and a share of the members
NOTABLE_SHIFT = 0.5


def as_approximate(summary: Summary, result: Result) -> Summary:
    """For one that has been judged by its chains, and now holds the ensemble's estimates."""
    ensemble = summary.ensemble
    assert ensemble is not None
    caveats = [
        f"these are approximate draws, from {METHODS[ensemble.method]}",
        f"they miss the readings by {number(ensemble.rms_residual)} noise sd (about 1 is right)",
    ]
    findings: list[Finding] = [
        Fault(
            f"The {ensemble.members:,} members took {ensemble.solves:,} solves. Their error is "
            "unknown. It is often a few tenths of an sd if the posterior is one smooth mode, and "
            "may be of any size if not.",
            growth=1.0,  # more steps mend it, so it must not end a run to an ESS
        )
    ]
    if not ensemble.is_whole:
        text = "The smoother has taken in only part of the data, so the members lie too far apart."
        findings.append(Finding(text))
    elif ensemble.rms_residual > POOR_FIT:
        text = (
            "The members fit the data poorly, so do not rely on them. The model may be too far "
            "from linear for an ensemble, or the noise may be set too low."
        )
        findings.append(Finding(text))
    if ensemble.chance_shift > NOTABLE_SHIFT:
        text = (
            "The members are far fewer than the parameters, so chance correlations have moved the "
            f"typical parameter's mean by {ensemble.chance_shift:.2g} of its prior's sd. A "
            "forecast may be off by as many of its own sd. More solves, or a field in place of "
            "independent parameters, would mend that."
        )
        findings.append(Finding(text))
    if ensemble.failed > MANY_FAILED * ensemble.members:
        text = f"The model failed at {ensemble.failed:,} further members, which are left out."
        findings.append(Finding(text))
    if summary.draws:  # whose faults say what the chains still need
        text = "The chains' exact draws are not yet the better estimate, for these reasons."
        findings += [Finding(text), *(each for each in summary.findings if not each.caveat)]
    else:
        findings += [
            *problem.warnings(summary, result),
            *cuts.scattered_failures(summary, result),
            *shortfall.unfinished(summary, result),
        ]
        findings += shortfall.more_solves(summary, result)
    return replace(
        summary,
        converged=False,
        evidence=None,
        caveats=caveats,
        verdict=f"Not converged: {'; '.join(caveats)}",
        findings=findings,
        advice=list(dict.fromkeys(each.text for each in findings)),
        basis=summary.basis if summary.search else ["Nothing has looked for other modes."],
    )
