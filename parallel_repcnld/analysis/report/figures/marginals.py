"""The corner plot of one- and two-dimensional marginals."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from parallel_repcnld.analysis.report.figures import smoothing, style
from parallel_repcnld.analysis.report.figures.style import Plot
from parallel_repcnld.analysis.report.runs import PLOTTED_PARAMETERS, Run
from parallel_repcnld.analysis.statistics.columns import Column, foremost
from parallel_repcnld.arrays import Array

MASSES = (0.5, 0.9)
FEWEST_DRAWS_FOR_CONTOURS = 200
# Scott's rule suits one Gaussian, and would blur separate modes and thin ridges.
SHARPENING = 0.7


def corners(runs: Sequence[Run]) -> Iterator[Plot]:
    for run in (run for run in runs if len(run.shown) > 1):
        columns = [each for each in foremost(run.result, PLOTTED_PARAMETERS) if each in run.columns]
        sample, size = run.shown[:, list(map(run.columns.index, columns))], len(columns)
        if not size:
            continue
        truth = np.array([_true_value(run, each) for each in columns])
        ranges = [
            smoothing.limits(values, *true[np.isfinite(true)])
            for values, true in zip(sample.T, truth[:, None], strict=True)
        ]
        side = max(4.2, 1.3 * size + 1.2)
        figure = style.new_figure(side, side if size > 1 else 3.4)
        grid = figure.add_gridspec(size, size)
        for row in range(size):
            for column in range(row + 1):
                axes = style.tidy(figure.add_subplot(grid[row, column]))
                _draw_panel(axes, run, sample, row, column, ranges)
                _mark_truth(axes, truth, row, column)
                _label(axes, row, column, columns)
        style.head(figure, run)
        figure.align_labels()
        caption = f"Marginals{style.of_run(run)}"
        caption += f", for {size} of its variables." if size < len(run.columns) else "."
        if size > 1 and len(sample) >= FEWEST_DRAWS_FOR_CONTOURS:
            caption += " The shaded regions hold 50 and 90 % of the smoothed density."
        if np.isfinite(truth).any():
            caption += " Black marks the true values."
        yield Plot(f"marginals-{run.number}", caption, figure)


def _true_value(run: Run, column: Column) -> float:
    truth = run.result.constants.get("true_xi", ())
    is_known = column.entry is not None and column.entry < len(truth)
    return float(truth[column.entry or 0]) if is_known else np.nan


def _draw_panel(
    axes: Axes, run: Run, sample: Array, row: int, column: int, ranges: Sequence[smoothing.Limits]
) -> None:
    colour = style.run_colour(run)
    axes.set_xlim(ranges[column])
    if row == column:
        values = sample[:, row]
        axes.hist(values, 50, range=ranges[row], density=True, histtype="stepfilled", color=colour)
        return
    axes.set_ylim(ranges[row])
    points = sample[:, [column, row]]
    if len(points) < FEWEST_DRAWS_FOR_CONTOURS or not np.ptp(points, axis=0).all():
        axes.plot(*points[:FEWEST_DRAWS_FOR_CONTOURS].T, ".", color=colour, markersize=3)
        return
    effective = np.nan_to_num(run.summary.min_ess_bulk)
    count = min(max(effective, 5 * FEWEST_DRAWS_FOR_CONTOURS), len(points))
    bandwidths = SHARPENING * points.std(axis=0) * smoothing.scott_factor(count, 2)
    centres, density = smoothing.density(points, [ranges[column], ranges[row]], bandwidths, 100)
    levels = smoothing.levels_holding(density, MASSES)
    shades = [to_rgba(colour, 0.35), to_rgba(colour, 0.9)][-len(levels) :]
    axes.contourf(*centres, density.T, [*levels, 2 * density.max()], colors=shades)


def _mark_truth(axes: Axes, truth: Array, row: int, column: int) -> None:
    if np.isfinite(truth[row]) and row == column:
        axes.axvline(truth[row], color="black", linewidth=1)
    elif np.isfinite(truth[[row, column]]).all():
        axes.plot(truth[column], truth[row], "+", color="black", markersize=8)


def _label(axes: Axes, row: int, column: int, columns: Sequence[Column]) -> None:
    size = len(columns)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(3 if size > 2 else 5))
    axes.tick_params(labelsize=8, labelbottom=row == size - 1, labelleft=column == 0)
    if row == size - 1:
        axes.set_xlabel(style.column_name(columns[column], is_narrow=size > 2))
    if row == column:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    elif column == 0:
        axes.set_ylabel(style.column_name(columns[row], is_narrow=size > 2))
