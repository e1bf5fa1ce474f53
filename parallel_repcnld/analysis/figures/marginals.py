"""The corner plot of one- and two-dimensional marginals."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from parallel_repcnld.analysis.figures import smoothing, style
from parallel_repcnld.analysis.figures.style import Plot
from parallel_repcnld.analysis.runs import Run
from parallel_repcnld.arrays import Array

MASSES = (0.5, 0.9)
FEWEST_DRAWS_FOR_CONTOURS = 200
# Scott's rule suits one Gaussian, and would blur separate modes and thin ridges.
SHARPENING = 0.7


def corners(runs: Sequence[Run]) -> Iterator[Plot]:
    for run in (run for run in runs if len(run.sample) > 1):
        size = run.sample.shape[1]
        truth = run.result.constants.get("true_xi", np.zeros(0))[:size]
        ranges = [
            smoothing.limits(run.sample[:, index], *truth[index : index + 1])
            for index in range(size)
        ]
        side = max(4.2, 1.2 * size + 0.6)
        figure = style.new_figure(side, side if size > 1 else 3.4)
        grid = figure.add_gridspec(size, size)
        for row in range(size):
            for column in range(row + 1):
                axes = style.tidy(figure.add_subplot(grid[row, column]))
                _draw_panel(axes, run, row, column, ranges)
                _mark_truth(axes, truth, row, column)
                _label(axes, row, column, size)
        figure.suptitle(style.run_name(run), fontsize=11)
        figure.align_labels()
        caption = f"Marginals of {run.label}"
        caption += f", first {size} parameters." if size < run.result.parameters else "."
        if size > 1 and len(run.sample) >= FEWEST_DRAWS_FOR_CONTOURS:
            caption += " The shaded regions hold 50 and 90 % of the smoothed density."
        if len(truth):
            caption += " Black marks the true values."
        yield Plot(f"marginals-{run.number}", caption, figure)


def _draw_panel(
    axes: Axes, run: Run, row: int, column: int, ranges: Sequence[smoothing.Limits]
) -> None:
    colour = style.run_colour(run)
    axes.set_xlim(ranges[column])
    if row == column:
        values = run.sample[:, row]
        axes.hist(values, 50, range=ranges[row], density=True, histtype="stepfilled", color=colour)
        return
    axes.set_ylim(ranges[row])
    points = run.sample[:, [column, row]]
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
    if len(truth) and row == column:
        axes.axvline(truth[row], color="black", linewidth=1)
    elif len(truth):
        axes.plot(truth[column], truth[row], "+", color="black", markersize=8)


def _label(axes: Axes, row: int, column: int, size: int) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(3 if size > 2 else 5))
    axes.tick_params(labelsize=8, labelbottom=row == size - 1, labelleft=column == 0)
    if row == size - 1:
        axes.set_xlabel(style.parameter_name(column))
    if row == column:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    elif column == 0:
        axes.set_ylabel(style.parameter_name(row))
