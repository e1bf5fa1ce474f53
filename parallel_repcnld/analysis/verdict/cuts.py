"""Whether failed solves have cut states out of the posterior, and why they failed."""

import math
from collections.abc import Iterator

import numpy as np

from parallel_repcnld.analysis.statistics.modes import screens_by_coarse
from parallel_repcnld.analysis.statistics.records import Cut, Fault, Finding, Reason, Summary
from parallel_repcnld.analysis.wording import one_line
from parallel_repcnld.inference.ledger import ADJOINT, RETRIED
from parallel_repcnld.storage import failures, schema
from parallel_repcnld.storage.result import Result

# A trace of a fidelity's solves. Hot replicas and warm-up are meant to try unlikely states.
TRACE_NEAR_DRAWS = 0.001
TRACE_ELSEWHERE = 0.01
FEWEST_FAILURES = 3
BEYOND_CHANCE = 3.5  # standard errors
FORWARD, FAILED, EXCLUDED = map(schema.OUTCOMES.index, ("forward", "failed", "excluded"))


def find_cuts(result: Result) -> list[Cut]:
    """Those that reach the draws come first."""
    cuts = [*_by_fidelity(result), *_of_unknown_cause(result)]
    return sorted(cuts, key=lambda cut: not cut.reaches_draws)


def failed_solves(summary: Summary, result: Result) -> Iterator[Finding]:
    for cut in summary.cuts:
        if cut.fidelity == "coarse" and screens_by_coarse(result) and not _coarse_binds(result):
            yield Finding(
                f"{cut.failed:,} of {cut.solves:,} coarse solves failed ({cut.reasons[0].text}). "
                "The fine model stood in, so the draws lack no such state. But the coarse model "
                "could not look for modes there."
            )
            continue
        where = "" if cut.reaches_draws or not cut.reasons else " away from the draws"
        reason = cut.reasons[0].text if cut.reasons else "the file does not say why"
        caveat = (
            f"the posterior has been cut{where}, as {cut.failed / cut.solves:.1%} of the "
            f"{cut.fidelity} solves failed ({reason})"
        )
        kind = Fault if cut.reaches_draws else Finding
        yield kind(" ".join(_explain(cut, result)), caveat=caveat)


def scattered_failures(_: Summary, result: Result) -> Iterator[Finding]:
    reasons = result.totals["failure_reasons"]
    if counted := failures.read_reasons(reasons, RETRIED):
        listed = "; ".join(
            f"{one_line(text)} ({n:,} times)" for text, n in list(counted.items())[:3]
        )
        yield Finding(f"{sum(counted.values()):,} runs of the program were tried again: {listed}.")
    if _are_scattered(result):
        solves, failed, probed, again = result.totals["probes"].sum(axis=0).tolist()
        reason = one_line(next(iter(failures.read_reasons(reasons, "fine"))))
        yield Finding(
            f"{failed / solves:.1%} of the cold chain's solves failed ({reason}). They are "
            f"scattered: of {probed:,} solves right beside a failure, {again:,} failed too, which "
            "chance explains. Such failures cost time, and leave the posterior as it is."
        )


def _are_scattered(result: Result) -> bool:
    """If a state fails with the chance p, a probe beside a failure does so with E[p²] / E[p]. So
    the two rates give the variance of p, which is all that bends the posterior."""
    solves, failed, probed, again = result.totals["probes"].sum(axis=0).tolist()
    if probed < FEWEST_FAILURES or 2 * again >= probed:
        return False
    rate = failed / solves
    excess = again / probed - rate - BEYOND_CHANCE * math.sqrt(rate * (1 - rate) / probed)
    return bool(rate * excess <= TRACE_NEAR_DRAWS)


def constraints(_: Summary, result: Result) -> Iterator[Finding]:
    excluded = result.totals["outcomes"][..., EXCLUDED]
    fine, coarse = map(schema.FIDELITIES.index, ("fine", "coarse"))
    if count := int(excluded[..., fine].sum()):
        yield Finding(
            f"The model ruled out {count:,} states by an infinite misfit. That is taken as a "
            "constraint, so the posterior is zero there."
        )
    if excluded[:, 0, coarse].any() and _coarse_binds(result):
        yield Finding(
            "In the release that began this run, the coarse model's constraints bound the draws "
            "too. If it rules out any state that the fine model allows, start the run again.",
            caveat="the draws lack every state that the coarse model ruled out",
        )


def failed_adjoints(_: Summary, result: Result) -> Iterator[Finding]:
    if counted := failures.read_reasons(result.totals["failure_reasons"], ADJOINT):
        yield Finding(
            f"{sum(counted.values()):,} adjoint solves failed ({one_line(next(iter(counted)))}). "
            "Steps did without the gradient there, which is exact but slower."
        )


def _coarse_binds(result: Result) -> bool:
    return screens_by_coarse(result) and not result.attributes.get("fine_stands_in")


def _by_fidelity(result: Result) -> Iterator[Cut]:
    outcomes = result.totals["outcomes"].sum(axis=0)
    sampling = outcomes - result.totals["warmup_outcomes"].sum(axis=0)
    usual = 0.0  # the most that scattered failures explain
    if are_scattered := _are_scattered(result):
        solves, failed = sampling[0, 0, [FORWARD, FAILED]].tolist()
        usual = (failed + BEYOND_CHANCE * math.sqrt(failed)) / solves
    for index, fidelity in enumerate(schema.FIDELITIES):
        counted = failures.read_reasons(result.totals["failure_reasons"], fidelity)
        reasons = [Reason(one_line(text), count) for text, count in counted.items()]
        cold, everywhere = sampling[0, index], outcomes[:, index].sum(axis=0)
        binds = not are_scattered if fidelity == "fine" else _coarse_binds(result)
        if binds and _is_over(TRACE_NEAR_DRAWS, cold[FAILED], cold[FORWARD]):
            yield _cut(fidelity, cold[FAILED], cold[FORWARD], True, reasons)
        elif _is_over(TRACE_ELSEWHERE + usual, everywhere[FAILED], everywhere[FORWARD]):
            yield _cut(fidelity, everywhere[FAILED], everywhere[FORWARD], False, reasons)


def _of_unknown_cause(result: Result) -> Iterator[Cut]:
    """Format 1 counted one number a level: failures of either model, and constraints with them."""
    solves = dict(zip(schema.SOLVE_KINDS, result.totals["solves"].sum(axis=0).T, strict=True))
    failed = solves["failed"] - result.totals["outcomes"][..., FAILED].sum(axis=(0, 2))
    forward = np.array([solves[f"{fidelity}_forward"] for fidelity in schema.FIDELITIES])
    for levels, trace in ((slice(1), TRACE_NEAR_DRAWS), (slice(None), TRACE_ELSEWHERE)):
        count, tried = failed[levels].sum(), forward[:, levels].sum(axis=1)
        if not tried.any():
            continue
        # The worst case: they all belong to the model that was solved least.
        fewest = tried[tried >= count].min() if tried.max() >= count else tried.sum()
        if _is_over(trace, count, fewest):
            used = [name for name, number in zip(schema.FIDELITIES, tried, strict=True) if number]
            # A model without data most likely meant them, as that is how it states a constraint.
            reaches_draws = levels.stop == 1 and result.observations > 0
            yield _cut(" or ".join(used), count, fewest, reaches_draws, [])
            return


def _explain(cut: Cut, result: Result) -> Iterator[str]:
    counts = f"{cut.failed:,} of {cut.solves:,} {cut.fidelity} solves failed"
    if not cut.reasons:
        yield (
            f"{counts}, or gave an infinite misfit: an earlier release kept no more than the "
            "count. Such states are missing from the draws. Unless they are a constraint that you "
            "meant, start the run again to learn the cause."
        )
        return
    if cut.reaches_draws:
        yield f"{counts} in the cold chain after warm-up, and the draws lack every such state."
    else:
        yield (
            f"{counts}, hardly any of them in the cold chain after warm-up. The draws hold unless "
            "a mode lies among those states or behind them."
        )
    if len(cut.reasons) > 1:
        listed = "; ".join(f"{each.text} ({each.count:,} times)" for each in cut.reasons[:3])
        yield f"The commonest reasons: {listed}."
    if cut.fidelity == "coarse" and cut.reaches_draws:
        yield (
            "In the release that began this run, the fine model never saw a state at which the "
            "coarse one failed. Start the run again."
        )
    else:
        cooler = (
            "" if cut.reaches_draws or result.levels == 1 else "lower the hottest temperature, "
        )
        yield (
            f"Mend the solver's settings, {cooler}or narrow the prior, and start again. To rule "
            "such states out on purpose, have the model return inf there."
        )


def _is_over(trace: float, failed: int, solves: int) -> bool:
    return bool(failed >= FEWEST_FAILURES and failed > trace * solves)


def _cut(fidelity: str, failed: int, solves: int, reaches: bool, reasons: list[Reason]) -> Cut:
    return Cut(fidelity, int(failed), int(max(solves, failed)), reaches, reasons)
