"""Measures a run from its result file."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from parallel_repcnld.analysis.statistics import columns, draws, mixing, modes
from parallel_repcnld.analysis.statistics.answer import answer_of
from parallel_repcnld.analysis.statistics.autocorrelation import autocorrelation, integrated_time
from parallel_repcnld.analysis.statistics.estimates import (
    Estimate,
    estimate,
    estimate_each,
    moments,
)
from parallel_repcnld.analysis.statistics.mixture import known_mixture
from parallel_repcnld.analysis.statistics.records import (
    Budget,
    Component,
    Energy,
    Ensemble,
    Forecast,
    Level,
    Pair,
    Summary,
)
from parallel_repcnld.analysis.tables import LONGEST_XI
from parallel_repcnld.analysis.verdict.approximate import as_approximate
from parallel_repcnld.analysis.verdict.cuts import find_cuts
from parallel_repcnld.analysis.verdict.evidence import with_evidence
from parallel_repcnld.analysis.verdict.fit import measure_fit
from parallel_repcnld.analysis.verdict.judgement import judge
from parallel_repcnld.analysis.verdict.thresholds import ENOUGH_ESS
from parallel_repcnld.spread import Spread
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.result import EnsembleResult, Result

LAGS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
MISSED_BELOW_SHARE = 0.1  # of a component's weight
# A lighter component can be absent from a good run by chance.
FEWEST_EXPECTED_VISITS = 5
# With fewer, a rank would take longer to import the statistics than to do its share.
FEWEST_COLUMNS_A_RANK = 32


def summarize(
    path: str | Path | Result, *, max_draws: int | None = None, spread: Spread | None = None
) -> Summary:
    """`max_draws` bounds memory: estimates then use that many evenly thinned draws at most."""
    result = path if isinstance(path, Result) else Result(path)
    window = draws.thinning(result, max_draws)
    stored = columns.parameters(result), columns.quantities(result)
    parameters, quantities = (_estimates(result, each, window, spread) for each in stored)
    # NumPy's minimum keeps a NaN, so a parameter that never moved cannot be overlooked.
    judged = [*parameters, *(each for each in quantities if each.r_hat > 0 and each.ess_tail > 0)]
    ess = float(np.min([each.ess_bulk for each in judged]))
    totals = result.totals
    solves = dict(zip(schema.SOLVE_KINDS, totals["solves"].sum(axis=(0, 1)).tolist(), strict=True))
    elapsed = float(totals["elapsed"].max())
    thin = int(result.config["sampler"]["thin"])
    summary = Summary(
        problem=str(result.attributes["problem"]),
        method=result.plan["method"],
        status=result.status,
        chains=result.chains,
        draws=result.draws,
        draws_used=draws.count(window),
        thin=thin,
        min_ess_bulk=ess,
        min_ess_tail=float(np.min([each.ess_tail for each in judged])),
        max_r_hat=float(np.max([each.r_hat for each in judged])),
        elapsed_seconds=elapsed,
        ess_per_second=_ratio(ess, elapsed),
        ess_per_fine_solve=_ratio(ess, solves["fine_forward"] + solves["fine_adjoint"]),
        round_trips=int(totals["round_trips"].sum()),
        model_error_sd=float(totals["model_error_sd"].mean()),
        solves=solves,
        energy=_energy(result, window, thin),
        levels=_levels(result, max_draws),
        swaps=_swaps(result, max_draws),
        components=_components(result, max_draws, ess),
        parameters=parameters,
        cuts=find_cuts(result),
        fit=measure_fit(result),
        modes=modes.measure_modes(result, window),
        search=modes.read_search(result),
        sorted_blocks=modes.sorted_blocks(result, [each.name for each in parameters], window),
        quantities=quantities,
        schedule=result.schedule,
        ranks=json.loads(result.attributes.get("rank_totals", "[]")),
        units={each.name: each.units for kind in stored for each in kind if each.units},
        fields=columns.field_names(result),
        budget=Budget(**result.budget) if result.budget else None,
    )
    summary = with_evidence(judge(summary, result), result)
    summary = _with_ensemble(summary, result) if result.ensemble else summary
    return _with_forecasts(summary, result) if result.forecasts else summary


def _with_forecasts(summary: Summary, result: Result) -> Summary:
    ranges = json.loads(result.attributes.get("prior_ranges") or "{}")
    by_name = {each.name: each for each in summary.quantities}
    first = [by_name.pop(name) for name in result.forecasts if name in by_name]
    forecasts = [
        Forecast(each.name, ranges.get(each.name, [math.nan] * 3), [each.q05, each.q50, each.q95])
        for each in first
    ]
    return replace(summary, forecasts=forecasts, quantities=[*first, *by_name.values()])


def _with_ensemble(summary: Summary, result: Result) -> Summary:
    members, stored = EnsembleResult(result.path), (columns.parameters, columns.quantities)
    parameters, quantities = (
        [
            moments(name, values)
            for block in draws.in_blocks(members, kind(members), draws.thinning(members, None))
            for name, values in block
        ]
        for kind in stored
    )
    fit = measure_fit(members)
    assert fit is not None
    ensemble = Ensemble(**members.ensemble, rms_residual=fit.rms_residual)
    if not summary.converged and answer_of(result) is not result:
        own = replace(summary, parameters=parameters, quantities=quantities, fit=fit)
        return as_approximate(replace(own, answer="ensemble", ensemble=ensemble), result)
    unnamed = [*summary.fields, *["xi"] * (len(parameters) > LONGEST_XI)]
    pairs = zip([*summary.parameters, *summary.quantities], parameters + quantities, strict=True)
    moved = {
        exact.name: (exact.mean - early.mean) / exact.sd
        for exact, early in pairs
        if exact.sd > 0 and exact.name.partition("[")[0] not in unnamed
    }
    return replace(summary, ensemble=replace(ensemble, moved=moved))


def _estimates(
    result: Result, wanted: list[columns.Column], window: slice, spread: Spread | None
) -> list[Estimate]:
    blocks, ranks = draws.in_blocks(result, wanted, window), len(wanted) // FEWEST_COLUMNS_A_RANK
    estimated = spread(estimate_each, blocks, ranks) if spread else map(estimate_each, blocks)
    return [each for block in estimated for each in block]


def _energy(result: Result, window: slice, thin: int) -> Energy:
    energy = result.read("sample_stats/energy", draws=window)
    correlations, found = autocorrelation(energy), estimate("energy", energy)
    lags = [lag for lag in LAGS if lag < len(correlations) / 2]
    steps = thin * window.step
    return Energy(
        lags=[lag * steps for lag in lags],
        autocorrelation=[float(correlations[lag]) for lag in lags],
        integrated_time=steps * integrated_time(correlations),
        ess_bulk=found.ess_bulk,
        **{name: getattr(found, name) for name in mixing.Agreement._fields},
    )


def _levels(result: Result, most: int | None) -> list[Level]:
    accepted = draws.total(result, "sample_stats/acceptance_rate", most)
    if result.levels > 1:
        accepted += draws.total(result, "hot/acceptance_rate", most)
    seconds = result.totals["seconds"].mean(axis=0).tolist()
    return [
        Level(
            temperature=float(np.median(result.totals["temperature"][:, level])),
            fidelity=result.plan["fidelities"][level],
            step_size=float(np.median(result.totals["step_size"][:, level])),
            acceptance=_ratio(accepted[level], result.chains * result.draws),
            seconds=dict(zip(schema.PHASES, seconds[level], strict=True)),
        )
        for level in range(result.levels)
    ]


def _swaps(result: Result, most: int | None) -> list[Pair]:
    if result.levels == 1:
        return []
    counts = [
        map(int, draws.total(result, f"swaps/{stage}", most))
        for stage in ("attempted", "passed", "accepted")
    ]
    return [
        Pair(colder, tried, passed, accepted, _ratio(passed, tried), _ratio(accepted, tried))
        for colder, (tried, passed, accepted) in enumerate(zip(*counts, strict=True))
    ]


def _components(result: Result, most: int | None, ess: float) -> list[Component]:
    mixture = known_mixture(result)
    if mixture is None:
        return []
    limit = draws.BLOCK_VALUES // max(result.parameters, len(mixture.weights))
    points = draws.pooled(result, limit if most is None else min(most, limit))
    if not len(points):
        return []
    visits, found = float(np.fmax(ess, ENOUGH_ESS)), []
    shares = mixture.shares(points).tolist()
    for weight, share in zip(mixture.weights.tolist(), shares, strict=True):
        is_due = weight * visits >= FEWEST_EXPECTED_VISITS
        found.append(Component(weight, share, is_due and share < MISSED_BELOW_SHARE * weight))
    return found


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else math.nan
