"""Neither the diagnostics nor what is printed of them may depend on a parameter's units."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from analysis.synthetic import autoregressive, write_run
from hypothesis import given
from hypothesis import strategies as st

from parallel_repcnld.analysis.report.figures import marginals, style, ticks
from parallel_repcnld.analysis.report.runs import load_runs
from parallel_repcnld.analysis.statistics.estimates import estimate
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.analysis.summary_text import format_summary
from parallel_repcnld.analysis.wording import digits_for
from parallel_repcnld.storage.result import Result

PLACES = [(6204310.5, 0.71), (1e-14, 3e-17), (6e6, 1e-4), (-3e20, 1e15), (0.0, 1e-200)]
DRAWS = autoregressive((2, 500), 0.9)
# The two middle draws are equally far from the median, so rounding would decide their ranks.
DRAWS.flat[np.argsort(DRAWS, axis=None)[499:501]] = np.median(DRAWS)


@pytest.mark.parametrize(("centre", "spread"), PLACES)
def test_diagnostics_are_those_of_the_standardised_draws(centre, spread):
    plain, moved = estimate("", DRAWS), estimate("", centre + spread * DRAWS)
    assert plain.ess_bulk < 100
    assert astuple(moved)[8:] == pytest.approx(astuple(plain)[8:], rel=1e-3)
    errors = np.array([moved.mean - centre, moved.sd, moved.mcse_mean, moved.mcse_sd]) / spread
    assert errors == pytest.approx([plain.mean, plain.sd, plain.mcse_mean, plain.mcse_sd], 1e-3)


@given(st.floats(-1e12, 1e12), st.floats(-30, 30))
def test_a_printed_value_is_right_to_a_twentieth_of_its_spread(ratio, power):
    spread = 10**power
    assert abs(float(digits_for(ratio * spread, spread)) - ratio * spread) <= 0.051 * spread


def test_the_table_shows_a_northing_in_full():
    xi = 6204310.5 + 0.71 * (DRAWS - DRAWS.mean()) / DRAWS.std()
    text = format_summary(summarize(write_run(Path("run.h5"), xi[..., None])))
    (row,) = (line.split() for line in text.splitlines() if line.startswith("xi[0]"))
    assert row[1:3] == ["6204310.50", "0.71"] and len(set(row[3:6])) == 3


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-0.5, 1e-17, 0.5], ["-0.5", "0.0", "0.5"]),
        ([6204309, 6204310.5, 6204312], ["6204309.0", "6204310.5", "6204312.0"]),
        ([0, 5e-15, 1e-14], ["0", "5e-15", "1e-14"]),
    ],
)
def test_tick_labels(values, expected):
    assert ticks.labels(values) == expected


def test_every_axis_spans_its_draws_and_reads_true_without_an_offset():
    centres, spreads = np.transpose(PLACES[:3])
    path = write_run(Path("run.h5"), centres + spreads * autoregressive((1, 300, 3)))
    (plot,) = marginals.corners(load_runs([Result(path)]))
    style.to_png(plot.figure)
    for axes, spread in zip(plot.figure.axes[-3:], spreads, strict=True):
        assert 4 < np.ptp(axes.get_xlim()) / spread < 12
        read = [float(label.get_text().replace("−", "-")) for label in axes.get_xticklabels()]
        assert np.abs(read - axes.get_xticks()).max() < 0.01 * spread
