"""Decides whether a run has converged, and says what to change if not."""

import math
from collections.abc import Iterator

from parallel_repcnld.analysis import coverage, noise_floor
from parallel_repcnld.analysis.estimates import Estimate
from parallel_repcnld.analysis.findings import Summary
from parallel_repcnld.analysis.thresholds import ENOUGH_ESS, LARGEST_R_HAT, Shortfall
from parallel_repcnld.storage.result import Result

FEWEST_DRAWS_PER_CHAIN = 20
CHAINS_DISAGREE_ABOVE = 1.1
# An ESS from a short chain is rough, and mostly too high.
MARGIN = 1.5


def faults(summary: Summary, result: Result) -> list[str]:
    """Every reason not to trust the draws, with its remedy. Empty if the run has converged."""
    if summary.status == "diverged":
        return [_diverged(result)]
    lasting = [*coverage.search_faults(summary, result), *noise_floor.faults(summary, result)]
    return [*lasting, *_faults_of_draws(summary, result)]


def _faults_of_draws(summary: Summary, result: Result) -> list[str]:
    if _too_few(summary.draws, summary.chains):
        steps = summary.thin * max(5 * ENOUGH_ESS // summary.chains, 10 * FEWEST_DRAWS_PER_CHAIN)
        return [
            f"The run has too few draws to judge: {summary.draws:,} in each chain. "
            + _go_on(result, max(steps, 2 * summary.draws * summary.thin))
        ]
    if _too_few(summary.draws_used, summary.chains):
        return ["This summary read too few draws to judge. The summary command reads them all."]
    # After a missed mode, ESS and R-hat describe the wrong distribution.
    return _missed_components(summary) or _mixing(summary, result)


def unfinished(summary: Summary, result: Result) -> list[str]:
    if summary.status not in ("running", "stopped"):
        return []
    sampler = result.config["sampler"]
    done = int(result.totals["steps"].min())
    progress = f"step {done - sampler['warmup']:,} of {sampler['steps']:,}"
    if done < sampler["warmup"]:
        progress = f"warm-up step {done:,} of {sampler['warmup']:,}"
    if summary.status == "stopped":
        return [f"The run is unfinished: it stopped at {progress}. Continue it with --resume."]
    return [
        f"The run is unfinished, at {progress}: it is still going, or it was killed. "
        "If it was killed, continue it with --resume."
    ]


def _too_few(draws: int, chains: int) -> bool:
    return draws < FEWEST_DRAWS_PER_CHAIN or draws * chains < ENOUGH_ESS


def _diverged(result: Result) -> str:
    cause = str(result.attributes.get("failure") or "no cause was recorded").rstrip(".")
    return (
        f"The run diverged ({cause}), so do not use its draws. Start again with a smaller "
        "sampler.step_size, or with sampler.adjusted = true, which rejects a bad step."
    )


def _missed_components(summary: Summary) -> list[str]:
    missed = [
        f"component {number} has weight {each.weight:.2g} but {each.share:.1%} of the draws"
        for number, each in enumerate(summary.components, 1)
        if each.missed
    ]
    if not missed:
        return []
    return [f"The run missed part of the known mixture: {'; '.join(missed)}. {_hotter(summary)}"]


def _hotter(summary: Summary) -> str:
    if len(summary.levels) == 1:
        return "To cross between modes, start again with --method repcnld."
    return (
        "To cross between modes, start again with a hotter ladder: raise sampler.replicas, "
        "or extend sampler.temperatures if you list them."
    )


def _mixing(summary: Summary, result: Result) -> list[str]:
    # A quantity may be constant by design, or undefined at some draws.
    judged = [*summary.parameters, *(each for each in summary.quantities if each.sd > 0)]
    stuck = [each.name for each in judged if math.isnan(each.ess_bulk)]
    stuck += [each.name for each in summary.parameters if _lacks_r_hat(each)]
    if stuck:
        others = f" and {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
        return [
            f"The draws of {stuck[0]}{others} never change, or are not finite. Start again with "
            "a longer --warmup or a smaller sampler.step_size."
        ]
    energy = Estimate("the energy", ess_bulk=summary.energy.ess_bulk, r_hat=summary.energy.r_hat)
    shortfalls = [*coverage.share_faults(summary), *_shortfalls([*judged, energy], summary.chains)]
    if not shortfalls:
        return []
    growth = max(1.0, *(each.growth for each in shortfalls))
    sentences = [each.text for each in shortfalls]
    sentences.append(_go_on(result, MARGIN * growth * summary.draws * summary.thin))
    if summary.max_r_hat > CHAINS_DISAGREE_ABOVE:
        sentences.append(
            "With R-hat this high, more steps may not be enough. If the traces drift, start again "
            f"with a longer --warmup. {_hotter(summary)}"
        )
    return sentences


def _lacks_r_hat(estimate: Estimate) -> bool:
    return math.isnan(estimate.r_hat) and not math.isnan(estimate.ess_bulk)


def _shortfalls(series: list[Estimate], chains: int) -> Iterator[Shortfall]:
    if apart := [each for each in series if each.r_hat > LARGEST_R_HAT]:
        worst = max(apart, key=lambda each: each.r_hat)
        parts = "chains" if chains > 1 else "chain's early and late draws"
        yield Shortfall.of_r_hat(
            f"The {parts} disagree: R-hat is {worst.r_hat:.3f} for {worst.name}, "
            f"and should be at most {LARGEST_R_HAT}.",
            worst.r_hat,
        )
    scarce = [
        (value, kind, each.name)
        for each in series
        for kind, value in (("bulk", each.ess_bulk), ("tail", each.ess_tail))
        if value < ENOUGH_ESS
    ]
    if scarce:
        ess, kind, name = min(scarce, key=lambda each: each[0])
        yield Shortfall(
            f"There are too few effective draws: the {kind} ESS is "
            f"{min(round(ess), ENOUGH_ESS - 1)} for {name}, and should be at least {ENOUGH_ESS}.",
            ENOUGH_ESS / max(ess, 1.0),
        )


def _go_on(result: Result, steps: float) -> str:
    unit = 10 ** max(0, math.floor(math.log10(steps)) - 1)
    rounded = unit * math.ceil(steps / unit)
    if result.status != "finished" and rounded <= result.config["sampler"]["steps"]:
        return "Let it finish: the steps that remain may be enough."
    return f"Run the same command with --resume --steps {rounded} (an estimate of the total)."
