"""A summary as rows of text, for the terminal and the report alike."""

import math
from collections import Counter
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from parallel_repcnld.analysis.statistics.estimates import Estimate
from parallel_repcnld.analysis.statistics.records import Summary
from parallel_repcnld.analysis.wording import digits_for, number, one_line, with_error, with_units
from parallel_repcnld.storage import schema

PLURALS = {"parameter": "parameters", "quantity": "quantities"}
AS_SPREAD_CALLS_FOR = ""
PARAMETER_COLUMNS = {
    "mean": AS_SPREAD_CALLS_FOR,
    "sd": ".3g",
    "5%": AS_SPREAD_CALLS_FOR,
    "50%": AS_SPREAD_CALLS_FOR,
    "95%": AS_SPREAD_CALLS_FOR,
    "mcse_mean": ".2g",
    "mcse_sd": ".2g",
    "ess_bulk": ".0f",
    "ess_tail": ".0f",
    "r_hat": ".3f",
    "ess_paper": ".0f",
}

MOMENTS = 5  # of those columns
LONGEST_XI = 20  # that a brief table lists
MOST_ROWS = 200  # of a brief table
MODES_LISTED, LISTED_SHARE = 16, 0.02


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def overview(summary: Summary) -> dict[str, str]:
    solves = [
        f"{count:,} {kind.replace('_', ' ')}" for kind, count in summary.solves.items() if count
    ]
    return {
        "Smallest bulk ESS": number(summary.min_ess_bulk, ",.0f"),
        "Smallest tail ESS": number(summary.min_ess_tail, ",.0f"),
        "Largest R-hat": number(summary.max_r_hat, ".3f"),
        "Elapsed seconds": number(summary.elapsed_seconds),
        "ESS per second": number(summary.ess_per_second),
        "ESS per fine solve": number(summary.ess_per_fine_solve),
        "Energy's correlation time (steps)": number(summary.energy.integrated_time),
        "Energy's bulk ESS": number(summary.energy.ess_bulk, ",.0f"),
        "Energy's R-hat": number(summary.energy.r_hat, ".3f"),
        "Typical residual (noise sd)": number(summary.fit.rms_residual) if summary.fit else "-",
        "Log evidence (marginal likelihood)": with_error(*astuple(summary.evidence))
        if summary.evidence
        else "-",
        "Round trips": f"{summary.round_trips:,}" if summary.swaps else "-",
        "Solves": ", ".join(solves) or "-",
        "Budget": f"{summary.budget.spent:,} of {summary.budget.solves:,} solves"
        if summary.budget
        else "-",
        "Warm-up chose": summary.search.move if summary.search else "-",
    }


def answers(summary: Summary, max_rows: int | None, is_brief: bool = False) -> list[Table]:
    """If it `is_brief`, a field or a long ξ has one line of a note, and a table may have no row."""
    estimates = _briefly if is_brief else _estimates
    tables = [
        _forecasts(summary),
        estimates(summary, "parameter", summary.parameters, max_rows),
        estimates(summary, "quantity", summary.quantities, max_rows),
        _moved(summary),
        *([_modes(summary), _components(summary)] if summary.answer == "chains" else []),
    ]
    return [table for table in tables if table.rows or (is_brief and table.note)]


def workings(summary: Summary) -> list[Table]:
    if summary.answer == "ensemble" and not summary.draws:
        return [_time(summary)]
    return [_schedule(summary), _levels(summary), _time(summary)]


def _forecasts(summary: Summary) -> Table:
    rows = [
        [
            one_line(each.name),
            *(digits_for(x, (q[2] - q[0]) / 3) for q in (each.prior, each.posterior) for x in q),
        ]
        for each in summary.forecasts
    ]
    title = "forecast" + " (approximate)" * (summary.answer == "ensemble")
    return Table([title, "prior 5%", "50%", "95%", "posterior 5%", "50%", "95%"], rows)


def _moved(summary: Summary) -> Table:
    if not (summary.ensemble and (moved := summary.ensemble.moved)):
        return Table([], [])
    furthest = sorted(moved, key=lambda name: -abs(moved[name]))[:LONGEST_XI]
    rows = [[one_line(name), number(moved[name], "+.2f")] for name in moved if name in furthest]
    note = f"These are the furthest of {len(moved):,}." * (len(moved) > len(rows))
    return Table(["the chains moved the ensemble's mean of", "by, in sd"], rows, note)


def _schedule(summary: Summary) -> Table:
    rows = [
        [each.title, each.method or "-", each.model, number(each.share, ".0%")]
        for each in summary.schedule
    ]
    return Table(["move", "method", "model", "share of steps"], rows)


def _briefly(summary: Summary, kind: str, every: list[Estimate], max_rows: int | None) -> Table:
    variables: dict[str, list[Estimate]] = {}
    for each in every:
        variables.setdefault(each.name.partition("[")[0], []).append(each)
    of_field, lines, listed = "weights" if kind == "parameter" else "values", [], []
    for name, entries in variables.items():
        if name in summary.fields:
            lines.append(_in_one_line(name, of_field, entries))
        elif name == "xi" and len(entries) > LONGEST_XI:
            lines.append(_in_one_line(name, "entries", entries))
        else:
            listed += entries
    table = _estimates(summary, kind, listed, MOST_ROWS if max_rows is None else max_rows)
    notes = [table.note, *lines] if summary.draws_used or summary.answer == "ensemble" else []
    return table._replace(note="\n".join(filter(None, notes)))


def _in_one_line(name: str, noun: str, entries: list[Estimate]) -> str:
    # NumPy keeps a NaN, so an entry that never moved shows.
    bulk, tail, r_hat = np.transpose([(e.ess_bulk, e.ess_tail, e.r_hat) for e in entries])
    if np.isnan(bulk).all():
        return f"{one_line(name)}: {len(entries):,} {noun} (all in --json)"
    return (
        f"{one_line(name)}: {len(entries):,} {noun}, at worst with ess_bulk "
        f"{number(bulk.min(), '.0f')}, ess_tail {number(tail.min(), '.0f')} and r_hat "
        f"{number(r_hat.max(), '.3f')} (all in --json)"
    )


def _estimates(summary: Summary, kind: str, every: list[Estimate], max_rows: int | None) -> Table:
    """A long table keeps those with a name to themselves, and then the worst."""

    def rank(each: Estimate) -> tuple[bool, float]:
        is_long = lengths[each.name.partition("[")[0]] > (max_rows or 0) // 4
        return is_long, -1.0 if math.isnan(each.ess_bulk) else each.ess_bulk

    lengths = Counter(each.name.partition("[")[0] for each in every)
    shown, note = every, ""
    if max_rows is not None and len(every) > max_rows:
        chosen = {each.name for each in sorted(every, key=rank)[:max_rows]}
        which = "with the lowest bulk ESS" if summary.answer == "chains" else "that come first"
        which += ", after those of short variables" * (1 < len(lengths) < len(every))
        note = f"These are the {max_rows} of {len(every):,} {PLURALS[kind]} {which}."
        shown = [each for each in every if each.name in chosen]
    rows = [_parameter_row(each, summary.units.get(each.name)) for each in shown]
    if summary.answer == "ensemble":  # which has no Monte Carlo errors
        header = [f"{kind} (approximate)", *list(PARAMETER_COLUMNS)[:MOMENTS]]
        return Table(header, [row[: len(header)] for row in rows], note)
    return Table([kind, *PARAMETER_COLUMNS], rows if summary.draws_used else [], note)


def _parameter_row(estimate: Estimate, units: str | None) -> list[str]:
    cells = zip(astuple(estimate)[1:], PARAMETER_COLUMNS.values(), strict=False)
    return [
        with_units(estimate.name, units),
        *(
            number(value, style) if style else digits_for(value, estimate.sd)
            for value, style in cells
        ),
    ]


def _modes(summary: Summary) -> Table:
    rows = [
        [
            str(index),
            number(mode.share),
            number(mode.mcse, ".2g"),
            number(mode.weight),
            number(mode.energy, ",.2f"),
            f"{mode.visits:,}",
        ]
        for index, mode in enumerate(summary.modes, 1)
        if index <= MODES_LISTED or mode.share >= LISTED_SHARE
    ]
    header = ["mode", "share of draws", "mcse", "Laplace weight", "energy", "visits"]
    note = f"and {rest} lighter modes" if (rest := len(summary.modes) - len(rows)) else ""
    return Table(header, rows if len(rows) > 1 else [], note)


def _components(summary: Summary) -> Table:
    rows = [
        [str(index), f"{each.weight:.3f}", f"{each.share:.3f}"]
        for index, each in enumerate(summary.components, 1)
    ]
    return Table(["component", "true weight", "share of draws"], rows)


def _levels(summary: Summary) -> Table:
    header = ["level", "temperature", "fidelity", "step size", "acceptance"]
    rows = [
        [
            str(index),
            number(level.temperature),
            level.fidelity,
            number(level.step_size),
            number(level.acceptance, ".3f"),
        ]
        for index, level in enumerate(summary.levels)
    ]
    if summary.swaps:
        header += ["swap up: first stage", "final"]
        for pair in summary.swaps:
            rates = pair.first_stage_rate, pair.final_rate
            rows[pair.colder] += [number(rate, ".3f") for rate in rates]
        rows[-1] += ["", ""]
    return Table(header, rows)


def _time(summary: Summary) -> Table:
    rows = [
        [f"level {index}", *(number(seconds, ",.1f") for seconds in level.seconds.values())]
        for index, level in enumerate(summary.levels)
    ]
    return Table(["seconds", *schema.PHASES], rows)
