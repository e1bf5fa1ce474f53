"""A comparison as text for the terminal."""

import textwrap
from dataclasses import astuple

from parallel_repcnld.analysis.comparison import Comparison, Entry
from parallel_repcnld.analysis.summary_text import WIDTH, aligned, bullet
from parallel_repcnld.analysis.tables import Table
from parallel_repcnld.analysis.wording import with_error

HEADER = ["result", "log evidence", "behind best", "leave-one-out", "behind best"]


def format_comparison(comparison: Comparison) -> str:
    table = aligned(Table(HEADER, list(map(_row, comparison.results))))
    conclusion = textwrap.fill(comparison.conclusion, WIDTH, break_on_hyphens=False)
    return "\n".join([table, "", conclusion, *map(bullet, comparison.advice)])


def _row(entry: Entry) -> list[str]:
    figures = entry.evidence, entry.evidence_gap, entry.loo, entry.loo_gap
    pairs = [each and astuple(each) for each in figures]
    return [entry.path, *("-" if not p else with_error(*p) if any(p) else "0" for p in pairs)]
