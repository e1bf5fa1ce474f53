"""Decides whether a run has converged, and says what to change if not."""

import math

from parallel_repcnld.analysis.findings import Summary
from parallel_repcnld.storage.result import Result

ENOUGH_ESS = 400
LARGEST_R_HAT = 1.01
FEWEST_DRAWS_PER_CHAIN = 20
CHAINS_DISAGREE_ABOVE = 1.1
# An ESS from a short chain is rough, and mostly too high.
MARGIN = 1.5


def faults(summary: Summary, result: Result) -> list[str]:
    """Every reason not to trust the draws, with its remedy. Empty if the run has converged."""
    if summary.status == "diverged":
        return [_diverged(result)]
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
    stuck = [each.name for each in summary.parameters if math.isnan(each.ess_bulk)]
    if stuck:
        others = f" and {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
        return [
            f"The draws of {stuck[0]}{others} never change, or are not finite. Start again with "
            "a longer --warmup or a smaller sampler.step_size."
        ]
    sentences, growth = [], 1.0
    if not summary.max_r_hat <= LARGEST_R_HAT:
        worst = max(summary.parameters, key=lambda each: each.r_hat)
        parts = "chains" if summary.chains > 1 else "chain's early and late draws"
        sentences.append(
            f"The {parts} disagree: R-hat is {summary.max_r_hat:.3f} for {worst.name}, "
            f"and should be at most {LARGEST_R_HAT}."
        )
        # In a chain that mixes, R-hat − 1 falls as one over the length.
        growth = min(10.0, (summary.max_r_hat - 1) / (LARGEST_R_HAT - 1))
    ess, kind, name = min(
        (value, kind, each.name)
        for each in summary.parameters
        for kind, value in (("bulk", each.ess_bulk), ("tail", each.ess_tail))
    )
    if ess < ENOUGH_ESS:
        shown = min(round(ess), ENOUGH_ESS - 1)
        sentences.append(
            f"There are too few effective draws: the {kind} ESS is {shown} for {name}, "
            f"and should be at least {ENOUGH_ESS}."
        )
        growth = max(growth, ENOUGH_ESS / max(ess, 1.0))
    if sentences:
        sentences.append(_go_on(result, MARGIN * growth * summary.draws * summary.thin))
    if summary.max_r_hat > CHAINS_DISAGREE_ABOVE:
        sentences.append(
            "With R-hat this high, more steps may not be enough. If the traces drift, start again "
            f"with a longer --warmup. {_hotter(summary)}"
        )
    return sentences


def _go_on(result: Result, steps: float) -> str:
    unit = 10 ** max(0, math.floor(math.log10(steps)) - 1)
    rounded = unit * math.ceil(steps / unit)
    if result.status != "finished" and rounded <= result.config["sampler"]["steps"]:
        return "Let it finish: the steps that remain may be enough."
    return f"Run the same command with --resume --steps {rounded} (an estimate of the total)."
