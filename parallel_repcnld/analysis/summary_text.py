"""A summary as text for the terminal."""

import textwrap

from parallel_repcnld.analysis import tables
from parallel_repcnld.analysis.statistics.records import Summary

WIDTH = 100


def format_summary(summary: Summary, *, max_rows: int | None = None) -> str:
    """The verdict comes last, next to the prompt. `max_rows` keeps the worst parameters."""
    chains = "1 chain" if summary.chains == 1 else f"{summary.chains:,} chains"
    thinned = f", one every {summary.thin:,} steps" if summary.thin > 1 else ""
    heading = (
        f"{summary.problem}, {summary.method}, {summary.status}: "
        f"{chains} of {summary.draws:,} draws{thinned}"
    )
    if summary.draws_used < summary.draws:
        heading += (
            f"\nEstimates use {summary.draws_used:,} evenly spaced draws of each chain, "
            "so every ESS is a lower bound."
        )
    overview = {name: text for name, text in tables.overview(summary).items() if text != "-"}
    width = max(map(len, overview), default=0)
    blocks = [
        heading,
        *map(aligned, [*tables.answers(summary, max_rows), *tables.workings(summary)]),
        "\n".join(f"{name:<{width}}  {text}" for name, text in overview.items()),
        "\n".join(textwrap.fill(sentence, WIDTH) for sentence in summary.basis),
        "\n".join([f"{summary.verdict}.", *map(bullet, summary.advice)]),
    ]
    return "\n\n".join(filter(None, blocks))


def aligned(table: tables.Table) -> str:
    rows = [table.header, *table.rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
    return "\n".join(line.rstrip() for line in [*lines, table.note] if line)


def bullet(sentence: str) -> str:
    return textwrap.fill(
        sentence, WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )
