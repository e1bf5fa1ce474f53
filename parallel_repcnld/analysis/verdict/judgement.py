"""The verdict: one list of checks, whose findings the summary, report and stopping rule read.

To add a check, write a function that yields findings, and list it. It is given the findings so far.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from parallel_repcnld.analysis.statistics.mixing import USUAL_CHAINS
from parallel_repcnld.analysis.statistics.records import Fault, Search, Summary
from parallel_repcnld.analysis.verdict import (
    convergence,
    coverage,
    cuts,
    fit,
    noise_floor,
    problem,
    resolution,
    sampler_advice,
    shortfall,
)
from parallel_repcnld.analysis.wording import first_of
from parallel_repcnld.storage.result import Result

# In the order of the advice. A final fault ends its group.
CHECKS = (
    (problem.warnings,),
    (cuts.failed_solves, cuts.scattered_failures, cuts.constraints),
    (fit.arcs, fit.poor_fit, resolution.unresolved),
    (
        convergence.divergence,
        coverage.open_search,
        coverage.better_state,
        coverage.no_search,
        noise_floor.unreached,
        convergence.too_few_draws,
        convergence.missed_components,
        convergence.frozen,
        coverage.shares,
        convergence.r_hat,
        convergence.stray_chain,
        convergence.chain_apart,
        convergence.drift,
        convergence.scarce,
    ),
    (shortfall.more_steps, shortfall.unfinished),
    (sampler_advice.bias, sampler_advice.rare_swaps, sampler_advice.poor_screening),
    (sampler_advice.wrong_slope, cuts.failed_adjoints, coverage.weak_search),
)


def judge(summary: Summary, result: Result) -> Summary:
    """The summary with its findings, and all that follows from them."""
    for group in CHECKS:
        for check in group:
            found = list(check(summary, result))
            summary = replace(summary, findings=[*summary.findings, *found])
            if any(isinstance(each, Fault) and each.is_final for each in found):
                break
    converged = not summary.faults
    caveats = [each.caveat for each in summary.findings if each.caveat]
    verdict = "Converged" if converged else "Not converged"
    if caveats:
        verdict += (", but " if converged else ": ") + "; and ".join(caveats)
    advice = list(dict.fromkeys(each.text for each in summary.findings))
    basis = list(_basis(summary, result))
    return replace(
        summary, converged=converged, caveats=caveats, verdict=verdict, advice=advice, basis=basis
    )


def _basis(summary: Summary, result: Result) -> Iterator[str]:
    """What the verdict rests on, and cannot know."""
    judged, quantities = len(summary.parameters), summary.quantities
    if result.chains > USUAL_CHAINS:
        yield (
            f"With {result.chains:,} chains, R-hat leaves out most of what chance alone adds to "
            "it, and so may be lower than ArviZ's."
        )
    if result.contents.is_thinned:
        yield (
            f"The verdict rests on the energy, any quantities, and {judged:,} of the "
            f"{result.parameters:,} parameters: named ones, the leading ones, and some spread over "
            "the rest. To have it judge what you will use, make that one of the model's quantities."
        )
    entries = sum(math.prod(each.shape) for each in result.contents.quantities)
    if len(quantities) < entries:
        yield f"Of the quantities' {entries:,} entries, {len(quantities):,} are judged."
    if result.draws and (undefined := [each.name for each in quantities if math.isnan(each.mean)]):
        yield f"The verdict leaves out {first_of(undefined)}, as some draws are not finite."
    if summary.search and summary.modes:
        yield " ".join(_searches(summary.search, len(summary.modes)))


def _searches(search: Search, modes: int) -> Iterator[str]:
    count = "one mode" if modes == 1 else f"{modes} modes"
    yield (
        f"The run knows {count}, after {search.descents:,} descents from the prior "
        "(multi-start optimisation)."
    )
    if search.members:
        yield (
            f"They are so few because an ensemble of {search.members:,} members fitted the data. "
            "They began at its mean, and where it had done worst."
        )
    if search.dimples:
        yield (
            f"{len(search.dimples)} of them count(s) for the best, as a walker that began there "
            "reached it by local moves alone."
        )
    if search.shelves:
        yield f"{search.shelves} of them stand(s) for a flat shelf, where the readings level off."
    elif search.probes:
        yield (
            f"Its {search.probes:,} probes (randomised MAP estimates) found no flat shelf beside "
            "a mode."
        )
    if search.copies > 1:
        yield (
            f"{'It has' if modes == 1 else 'Each has'} {search.copies:,} copies, as like blocks of "
            "parameters can change places (label switching). The draws visit them all, so sort "
            "the blocks in each draw before you read an estimate."
        )
    if search.climbs:
        yield (
            f"The posterior is rugged, and {search.at_top} of {search.climbs} separate climbs "
            "(basin hopping) reached the best mode."
        )
    if search.kicks and not (search.is_open or search.is_cut):
        yield f"Its {search.kicks:,} kicks from good modes went on until they came back empty."
    if search.has_shifts:
        yield "Shifts reach further modes, whose draws count for the nearest listed one."
    yield "No verdict can rule out a mode that neither these searches nor a hot replica reached."
