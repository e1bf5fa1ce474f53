"""The checks on whether the chains have mixed."""

import math
from collections.abc import Iterator

from parallel_repcnld.analysis.statistics.estimates import Estimate
from parallel_repcnld.analysis.statistics.records import Fault, Summary
from parallel_repcnld.analysis.verdict import thresholds
from parallel_repcnld.analysis.wording import first_of
from parallel_repcnld.storage.result import Result

FEWEST_DRAWS_PER_CHAIN = 20
# In standard errors. A chain's mean has long tails, as a chain may linger.
LARGEST_STRAY = 7.0
APART = 1.0  # in standard deviations
HARDLY_MIXED = 10  # effective draws in a chain
GROWTH_IF_UNKNOWN = 4.0


def divergence(summary: Summary, result: Result) -> Iterator[Fault]:
    if summary.status == "diverged":
        cause = str(result.attributes.get("failure") or "no cause was recorded").rstrip(".")
        yield Fault(
            f"The run diverged ({cause}), so do not use its draws. Start again with a smaller "
            "sampler.step_size, or with sampler.adjusted = true, which rejects a bad step.",
            is_final=True,
        )


def too_few_draws(summary: Summary, _: Result) -> Iterator[Fault]:
    least = max(FEWEST_DRAWS_PER_CHAIN, thresholds.ENOUGH_ESS / summary.chains)
    if summary.draws < least:
        yield Fault(
            f"The run has too few draws to judge: {summary.draws:,} in each chain.",
            4 * least / max(summary.draws, 1),
            is_final=True,
        )
    elif summary.draws_used < least:
        text = "This summary read too few draws to judge. The summary command reads them all."
        yield Fault(text, is_final=True)


def missed_components(summary: Summary, _: Result) -> Iterator[Fault]:
    missed = [
        f"component {number} has weight {each.weight:.2g} but {each.share:.1%} of the draws"
        for number, each in enumerate(summary.components, 1)
        if each.missed
    ]
    if missed:
        text = f"The run missed part of the known mixture: {'; '.join(missed)}. {hotter(summary)}"
        yield Fault(text, is_doubtful=True, is_final=True)


def hotter(summary: Summary) -> str:
    if len(summary.levels) == 1:
        return "To cross between modes, start again with --method repcnld."
    return (
        "To cross between modes, start again with a hotter ladder: raise sampler.replicas, "
        "or extend sampler.temperatures if you list them."
    )


def frozen(summary: Summary, _: Result) -> Iterator[Fault]:
    stuck = [each.name for each in _judged(summary) if math.isnan(each.ess_bulk)]
    stuck += [
        each.name for each in summary.parameters if math.isnan(each.r_hat) and each.ess_bulk > 0
    ]
    if stuck:
        yield Fault(
            f"The draws of {first_of(stuck)} never change, or are not finite. Start again with "
            "a longer --warmup or a smaller sampler.step_size.",
            is_doubtful=True,
            is_final=True,
        )


def r_hat(summary: Summary, _: Result) -> Iterator[Fault]:
    if worst := _worst(summary, "r_hat", thresholds.LARGEST_R_HAT):
        yield Fault(
            f"{thresholds.disagreeing(summary.chains)}: R-hat is {worst.r_hat:.3f} for "
            f"{worst.name}, and should be at most {thresholds.LARGEST_R_HAT}.",
            thresholds.growth_to_agree(worst.r_hat),
        )


def stray_chain(summary: Summary, _: Result) -> Iterator[Fault]:
    if summary.chains > 1 and (worst := _worst(summary, "stray", LARGEST_STRAY)):
        text = f"A chain strays from the others in {worst.name}, by more than chance explains."
        yield Fault(text, thresholds.growth_to_fade(worst.stray, LARGEST_STRAY))


def chain_apart(summary: Summary, result: Result) -> Iterator[Fault]:
    """Unadjusted steps may be so small that chains take very long to meet, and yet do."""
    is_tuned = summary.chains > 1 and result.config["sampler"]["adjusted"]
    if is_tuned and (worst := _worst(summary, "gap", APART)):
        yield Fault(
            f"A chain has kept apart from the others in {worst.name} for the whole run.",
            GROWTH_IF_UNKNOWN,
            is_doubtful=True,
        )


def drift(summary: Summary, _: Result) -> Iterator[Fault]:
    if worst := _worst(summary, "drift", thresholds.LARGEST_DRIFT):
        yield Fault(
            f"The early draws of {worst.name} differ from the later ones in all chains alike, so "
            "the start is not forgotten. A longer --warmup mends that sooner than more steps.",
            thresholds.growth_to_fade(worst.drift, thresholds.LARGEST_DRIFT),
        )


def scarce(summary: Summary, result: Result) -> Iterator[Fault]:
    enough = thresholds.enough_ess(summary.chains)
    scarce = [
        (value, kind, each.name)
        for each in _with_energy(summary)
        for kind, value in (("bulk", each.ess_bulk), ("tail", each.ess_tail))
        if value < enough
    ]
    if scarce:
        ess, kind, name = min(scarce, key=lambda each: each[0])
        each_chain = f", which is {thresholds.ENOUGH_ESS_A_CHAIN} for each chain"
        why = each_chain if enough > thresholds.ENOUGH_ESS else ""
        growth, sampler = enough / max(ess, 1.0), result.config["sampler"]
        is_out_of_reach = growth * summary.draws * summary.thin > 2 * sampler["steps"]
        yield Fault(
            f"There are too few effective draws: the {kind} ESS is {min(round(ess), enough - 1)} "
            f"for {name}, and should be at least {enough}{why}.",
            growth,
            is_out_of_reach and sampler["adjusted"] and ess < HARDLY_MIXED * summary.chains,
        )


def _judged(summary: Summary) -> list[Estimate]:
    """A quantity may be constant by design, or undefined at some draws."""
    varying = (each for each in summary.quantities if each.sd > 0)
    return [*summary.parameters, *summary.sorted_blocks, *varying]


def _with_energy(summary: Summary) -> list[Estimate]:
    mixing = ("ess_bulk", "r_hat", "stray", "drift", "gap")
    energy = Estimate("the energy", **{name: getattr(summary.energy, name) for name in mixing})
    return [*_judged(summary), energy]


def _worst(summary: Summary, measure: str, limit: float) -> Estimate | None:
    over = [each for each in _with_energy(summary) if getattr(each, measure) > limit]
    return max(over, key=lambda each: getattr(each, measure), default=None)
