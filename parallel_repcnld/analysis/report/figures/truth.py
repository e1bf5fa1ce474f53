"""Figures that set the draws against a known answer."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from parallel_repcnld.analysis.report.figures import smoothing, style
from parallel_repcnld.analysis.report.figures.style import Plot
from parallel_repcnld.analysis.report.runs import Run
from parallel_repcnld.analysis.statistics.mixture import Mixture, known_mixture

CONTOUR_MASSES = (0.3, 0.6, 0.9)
SCATTERED_DRAWS = 4000


def densities(runs: Sequence[Run]) -> Iterator[Plot]:
    known = [
        (run, mixture)
        for run in runs
        if len(run.sample) and (mixture := known_mixture(run.result)) is not None
    ]
    if not known:
        return
    figure, panels = style.panels(len(known))
    for axes, (run, mixture) in zip(panels, known, strict=True):
        _draw_density(axes, run, mixture.marginal(2))
        axes.set_title(style.run_name(run), fontsize=11)
    keys = [
        Line2D([], [], color="black", linewidth=1, label="truth"),
        Line2D([], [], color=style.colour(5), linestyle="--", label="draws"),
    ]
    style.legend_below(figure, keys)
    caption = "Kernel density estimate of the draws against the true mixture."
    if any(run.result.parameters > 1 for run, _ in known):
        caption += " Contours are at the heights that enclose 30, 60 and 90 % of the truth."
    yield Plot("density", caption, figure)


def _draw_density(axes: Axes, run: Run, mixture: Mixture) -> None:
    dimension = mixture.means.shape[1]
    spreads = np.sqrt(np.diagonal(mixture.covariances, axis1=1, axis2=2))
    lows, highs = (mixture.means - 4 * spreads).min(0), (mixture.means + 4 * spreads).max(0)
    # The spread of the draws spans all modes, and would blur each of them.
    bandwidths = spreads.min(axis=0) * smoothing.scott_factor(len(run.sample), dimension)
    ranges = list(zip(lows, highs, strict=True))
    bins = 600 if dimension == 1 else 200
    centres, estimate = smoothing.density(run.sample[:, :dimension], ranges, bandwidths, bins)
    grid = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
    truth = mixture.density(grid.reshape(-1, dimension)).reshape(estimate.shape)
    colour = style.colour(5)
    if dimension == 1:
        axes.plot(centres[0], truth, color="black", linewidth=1)
        axes.plot(centres[0], estimate, color=colour, linestyle="--")
        axes.set_ylim(bottom=0)
    else:
        levels = smoothing.levels_holding(truth, CONTOUR_MASSES)
        axes.contour(*centres, truth.T, levels, colors="black", linewidths=0.9)
        if estimate.max() > levels[0]:
            axes.contour(*centres, estimate.T, levels, colors=colour, linestyles="--")
    axes.set_xlabel(style.parameter_name(0))
    axes.set_ylabel("density" if dimension == 1 else style.parameter_name(1))


def ellipses(runs: Sequence[Run]) -> Iterator[Plot]:
    known = [run for run in runs if len(run.sample) and "ellipse_axes" in run.result.constants]
    if not known:
        return
    figure, panels = style.panels(len(known), 3.4, 4.2)
    for axes, run in zip(panels, known, strict=True):
        points = run.sample[:: -(-len(run.sample) // SCATTERED_DRAWS)]
        colour = style.run_colour(run)
        axes.scatter(points[:, 0], points[:, 1], s=4, color=colour, alpha=0.4, linewidths=0)
        x, y = run.result.constants["ellipse_center"]
        width, height = 2 * run.result.constants["ellipse_axes"]
        axes.add_patch(Ellipse((x, y), width, height, fill=False, color="black", linewidth=0.7))
        axes.set_xlim(smoothing.limits(points[:, 0], x - width / 2, x + width / 2))
        axes.set_ylim(smoothing.limits(points[:, 1], y - height / 2, y + height / 2))
        axes.set(xlabel=style.parameter_name(0), ylabel=style.parameter_name(1), aspect="equal")
        axes.set_title(style.run_name(run), fontsize=11)
    figure.set_layout_engine("compressed")
    caption = "Draws over the ellipse of centres that fit the data exactly. They should cover it."
    yield Plot("ellipse", caption, figure)
