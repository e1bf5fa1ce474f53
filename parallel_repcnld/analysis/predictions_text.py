"""The summary of `predict`, as text for the terminal."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from parallel_repcnld.analysis.summary_text import WIDTH, aligned
from parallel_repcnld.analysis.tables import Table
from parallel_repcnld.analysis.wording import digits_for, first_of, number, one_line

MOST_ROWS = 20
FEW_EFFECTIVE = 100
Record = Mapping[str, Any]


def format_predictions(summary: Record) -> str:
    blocks = [aligned(_table(summary, kind)) for kind in ("quantities", "readings")]
    if same := summary["same_readings"]:
        blocks += [textwrap.fill(" ".join(_comparison(same)), WIDTH), aligned(_moves(same))]
    said = [*remarks(summary), "These are no surer than the run's draws, which its summary judges."]
    blocks.append("\n".join(textwrap.fill(each, WIDTH) for each in said))
    return "\n\n".join(filter(None, blocks))


def remarks(summary: Record) -> Iterator[str]:
    """What must be known before the numbers are used."""
    if summary["answer"] == "ensemble":
        yield "These are approximate: they come from the run's ensemble, whose error is unknown."
    if summary["status"] != "finished":
        yield "Stopped unfinished. To go on, ask the same again with the same output."
    if failed := summary["failed"]:
        reason = one_line(next(iter(summary["failure_reasons"])))
        yield (
            f"{failed:,} of {summary['draws'] + summary['prior_draws']:,} solves failed: {reason}. "
            "What they lack is NaN. The estimates leave it out, and are biased unless they failed "
            "by chance."
        )
    lacking = [each["name"] for each in summary["quantities"] if each["missing"] > failed]
    if lacking and summary["status"] == "finished":
        yield f"In some draws {one_line(first_of(lacking))} is not finite, and is left out."
    sizes = [e["ess"] for e in (*summary["quantities"], *summary["readings"]) if e["sd"]]
    if (
        summary["answer"] == "chains"
        and sizes
        and min(sizes) < min(FEW_EFFECTIVE, summary["draws"] / 3)
    ):
        yield f"Some estimates rest on {min(sizes):.0f} effective draws: make the run longer."


def _table(summary: Record, kind: str) -> Table:
    prior = {each["name"]: each for each in summary[f"prior_{kind}"]}
    every = sorted(summary[kind], key=lambda each: each["name"] not in summary["forecasts"])
    rows = []
    for each in every[:MOST_ROWS]:
        before = [_value(prior[each["name"]], key) for key in ("q05", "q95")] if prior else []
        mean, *ends = (_value(each, key) for key in ("mean", "q05", "q50", "q95"))
        spread = _number(each["sd"], ".3g")
        errors = _number(each["mcse_mean"], ".2g"), _number(each["ess"], ".0f")
        rows.append([one_line(each["name"]), mean, spread, *ends, *errors, *before])
    header = [kind, "mean", "sd", "5%", "50%", "95%", "mcse_mean", "ess"]
    note = f"These are the first {MOST_ROWS}; --json has more." * (len(every) > MOST_ROWS)
    return Table(header + ["prior 5%", "95%"] * bool(prior), rows, note)


def _comparison(same: Record) -> Iterator[str]:
    if same.get("is_unmoved"):
        yield "This model fits the readings just as the run's did."
        return
    yield "If this is the run's experiment by another model:"
    if "shift" in same:
        yield (
            f"it moves the readings by {number(same['shift'])} noise sd in root mean square, and "
            f"{one_line(same['largest_at'])} by {number(same['largest_shift'])}."
        )
    if same["is_trusted"]:
        yield (
            f"Importance weights (Pareto's k {_number(same['pareto_k'], '.2g')}, "
            f"{same['effective_draws']:,.0f} effective draws) give its estimates below. They "
            "cannot see a mode that only this model has."
        )
    else:
        yield (
            f"The importance weights cannot be trusted, as {same['doubt']}. To learn how far its "
            "estimates move, sample with this model."
        )


def _moves(same: Record) -> Table:
    is_shown = same["is_trusted"] and not same["is_unmoved"]
    known = [each for each in same["estimates"] if is_shown and each["move"] is not None]
    rows = [
        [
            one_line(each["name"]),
            *(digits_for(each[key], each["sd_after"]) for key in ("before", "after")),
            f"{each['move']:+.2f} ± {each['move_error']:.2f}",
        ]
        for each in known[:MOST_ROWS]
    ]
    furthest = max(known, key=lambda each: abs(each["move"]), default=None)
    note = ""
    if furthest and len(known) > MOST_ROWS:
        note = (
            f"Of {len(known):,}, {one_line(furthest['name'])} moves most: {furthest['move']:+.2f}."
        )
    return Table(["mean of", "in the run", "by this model", "move, in sd"], rows, note)


def _value(record: Record, key: str) -> str:
    return "-" if record[key] is None else digits_for(record[key], record["sd"] or 0.0)


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else number(value, style)
