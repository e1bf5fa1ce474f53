"""The checks that decide whether a run has converged. Each yields the faults that it finds."""

import math
from collections.abc import Iterator

from parallel_repcnld.analysis.statistics.estimates import Estimate
from parallel_repcnld.analysis.statistics.findings import Summary
from parallel_repcnld.analysis.verdict import coverage, noise_floor
from parallel_repcnld.analysis.verdict.thresholds import (
    ENOUGH_ESS,
    ENOUGH_ESS_A_CHAIN,
    LARGEST_DRIFT,
    LARGEST_R_HAT,
    LARGEST_STRAY,
    Fault,
    enough_ess,
)
from parallel_repcnld.storage.result import Result

FEWEST_DRAWS_PER_CHAIN = 20
APART = 1.0  # in standard deviations
HARDLY_MIXED = 10  # effective draws in a chain
GROWTH_IF_UNKNOWN = 4.0


def faults(summary: Summary, result: Result) -> list[Fault]:
    """Every reason not to trust the draws. Empty if the run has converged."""
    if diverged := list(_divergence(summary, result)):
        return diverged
    found = [fault for check in OF_THE_RUN for fault in check(summary, result)]
    for checks in OF_THE_DRAWS:
        if more := [fault for check in checks for fault in check(summary, result)]:
            return found + more
    return found


def _divergence(summary: Summary, result: Result) -> Iterator[Fault]:
    if summary.status == "diverged":
        cause = str(result.attributes.get("failure") or "no cause was recorded").rstrip(".")
        yield Fault(
            f"The run diverged ({cause}), so do not use its draws. Start again with a smaller "
            "sampler.step_size, or with sampler.adjusted = true, which rejects a bad step."
        )


def _too_few_draws(summary: Summary, _: Result) -> Iterator[Fault]:
    least = max(FEWEST_DRAWS_PER_CHAIN, ENOUGH_ESS / summary.chains)
    if summary.draws < least:
        yield Fault(
            f"The run has too few draws to judge: {summary.draws:,} in each chain.",
            4 * least / max(summary.draws, 1),
        )
    elif summary.draws_used < least:
        yield Fault("This summary read too few draws to judge. The summary command reads them all.")


def _missed_components(summary: Summary, _: Result) -> Iterator[Fault]:
    missed = [
        f"component {number} has weight {each.weight:.2g} but {each.share:.1%} of the draws"
        for number, each in enumerate(summary.components, 1)
        if each.missed
    ]
    if missed:
        text = f"The run missed part of the known mixture: {'; '.join(missed)}. {hotter(summary)}"
        yield Fault(text, is_doubtful=True)


def hotter(summary: Summary) -> str:
    if len(summary.levels) == 1:
        return "To cross between modes, start again with --method repcnld."
    return (
        "To cross between modes, start again with a hotter ladder: raise sampler.replicas, "
        "or extend sampler.temperatures if you list them."
    )


def _frozen(summary: Summary, _: Result) -> Iterator[Fault]:
    stuck = [each.name for each in _judged(summary) if math.isnan(each.ess_bulk)]
    stuck += [
        each.name for each in summary.parameters if math.isnan(each.r_hat) and each.ess_bulk > 0
    ]
    if stuck:
        others = f" and {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
        yield Fault(
            f"The draws of {stuck[0]}{others} never change, or are not finite. Start again with "
            "a longer --warmup or a smaller sampler.step_size.",
            is_doubtful=True,
        )


def _r_hat(summary: Summary, _: Result) -> Iterator[Fault]:
    if worst := _worst(summary, "r_hat", LARGEST_R_HAT):
        parts = "chains" if summary.chains > 1 else "chain's early and late draws"
        yield Fault.of_r_hat(
            f"The {parts} disagree: R-hat is {worst.r_hat:.3f} for {worst.name}, "
            f"and should be at most {LARGEST_R_HAT}.",
            worst.r_hat,
        )


def _stray_chain(summary: Summary, _: Result) -> Iterator[Fault]:
    if summary.chains > 1 and (worst := _worst(summary, "stray", LARGEST_STRAY)):
        text = f"A chain strays from the others in {worst.name}, by more than chance explains."
        yield Fault.of_errors(text, worst.stray, LARGEST_STRAY)


def _chain_apart(summary: Summary, result: Result) -> Iterator[Fault]:
    """Unadjusted steps may be so small that chains take very long to meet, and yet do."""
    is_tuned = summary.chains > 1 and result.config["sampler"]["adjusted"]
    if is_tuned and (worst := _worst(summary, "gap", APART)):
        yield Fault(
            f"A chain has kept apart from the others in {worst.name} for the whole run.",
            GROWTH_IF_UNKNOWN,
            is_doubtful=True,
        )


def _drift(summary: Summary, _: Result) -> Iterator[Fault]:
    if worst := _worst(summary, "drift", LARGEST_DRIFT):
        yield Fault.of_errors(
            f"The early draws of {worst.name} differ from the later ones in all chains alike, so "
            "the start is not forgotten. A longer --warmup mends that sooner than more steps.",
            worst.drift,
            LARGEST_DRIFT,
        )


def _scarce(summary: Summary, result: Result) -> Iterator[Fault]:
    enough = enough_ess(summary.chains)
    scarce = [
        (value, kind, each.name)
        for each in _with_energy(summary)
        for kind, value in (("bulk", each.ess_bulk), ("tail", each.ess_tail))
        if value < enough
    ]
    if scarce:
        ess, kind, name = min(scarce, key=lambda each: each[0])
        why = f", which is {ENOUGH_ESS_A_CHAIN} for each chain" * (enough > ENOUGH_ESS)
        growth, sampler = enough / max(ess, 1.0), result.config["sampler"]
        is_out_of_reach = growth * summary.draws * summary.thin > 2 * sampler["steps"]
        yield Fault(
            f"There are too few effective draws: the {kind} ESS is {min(round(ess), enough - 1)} "
            f"for {name}, and should be at least {enough}{why}.",
            growth,
            is_out_of_reach and sampler["adjusted"] and ess < HARDLY_MIXED * summary.chains,
        )


OF_THE_RUN = (coverage.open_search, coverage.no_search, noise_floor.faults)
# A fault in one row makes those below it meaningless.
OF_THE_DRAWS = (
    (_too_few_draws,),
    (_missed_components,),
    (_frozen,),
    (coverage.share_faults, _r_hat, _stray_chain, _chain_apart, _drift, _scarce),
)


def _judged(summary: Summary) -> list[Estimate]:
    """A quantity may be constant by design, or undefined at some draws."""
    return [*summary.parameters, *(each for each in summary.quantities if each.sd > 0)]


def _with_energy(summary: Summary) -> list[Estimate]:
    mixing = ("ess_bulk", "r_hat", "stray", "drift", "gap")
    energy = Estimate("the energy", **{name: getattr(summary.energy, name) for name in mixing})
    return [*_judged(summary), energy]


def _worst(summary: Summary, measure: str, limit: float) -> Estimate | None:
    over = [each for each in _with_energy(summary) if getattr(each, measure) > limit]
    return max(over, key=lambda each: getattr(each, measure), default=None)
