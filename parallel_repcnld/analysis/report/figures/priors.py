"""What the data have taught: each parameter's prior against its posterior."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from parallel_repcnld.analysis.report.figures import smoothing, style
from parallel_repcnld.analysis.report.figures.style import Plot
from parallel_repcnld.analysis.report.runs import Run
from parallel_repcnld.analysis.statistics.columns import Column
from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.marginals import (
    Lognormal,
    Loguniform,
    Marginal,
    normal_log_density,
)
from parallel_repcnld.inference.priors.variables import marginal_of
from parallel_repcnld.storage.result import Result

PRIOR_RANGE = 2.58  # in z: 99 % of the prior
LOG_RANGE = (-500.0, 500.0)  # what a logarithmic axis can hold
POINTS = 400
BINS = 30


def updates(runs: Sequence[Run]) -> Iterator[Plot]:
    for run in (run for run in runs if len(run.shown) > 1):
        known = [
            (column, values, prior)
            for column, values in zip(run.columns, run.shown.T, strict=True)
            if (prior := _prior(column, run.result)) is not None
        ]
        if not known:
            continue
        figure, panels = style.panels(len(known), 3.2, 2.3, columns=4)
        for axes, (column, values, prior) in zip(panels, known, strict=True):
            _draw(axes, values, prior, style.run_colour(run))
            axes.set_xlabel(style.column_name(column))
        style.head(figure, run)
        keys = [
            Line2D([], [], color="black", linestyle="--", linewidth=1, label="prior"),
            Patch(color=style.run_colour(run), label="posterior"),
        ]
        style.legend_below(figure, keys)
        caption = (
            f"Prior and posterior{style.of_run(run)}, each scaled to its own peak. Where they "
            "agree, the data say little."
        )
        if run.result.config.get("prior", {}).get("laplace"):
            caption += " The prior is drawn without its Laplace factor."
        yield Plot(f"priors-{run.number}", caption, figure)


def _prior(column: Column, result: Result) -> Marginal | None:
    if column.entry is None:
        return None
    if column.variable is not None:
        return marginal_of(column.variable.prior, POINTS, column.entry - column.variable.start)
    if "prior_mean" not in result.constants:
        return None
    mean, sd = (result.constants[name][column.place] for name in ("prior_mean", "prior_sd"))
    return marginal_of({"prior": "normal", "mean": mean, "sd": sd}, POINTS)


def _log(values: Array) -> Array:
    return np.asarray(np.clip(np.log(values), *LOG_RANGE))


def _draw(axes: Axes, values: Array, prior: Marginal, colour: str) -> None:
    is_logarithmic = isinstance(prior, Lognormal | Loguniform) or (
        prior.is_vague[0] and prior.upper[0] == np.inf
    )
    scaled, back = (_log, np.exp) if is_logarithmic else (np.positive, np.positive)
    ends = prior.colour(prior.start(np.linspace(-PRIOR_RANGE, PRIOR_RANGE, POINTS)))[[0, -1]]
    grid = back(np.linspace(*smoothing.limits(scaled(values), *scaled(ends)), POINTS))
    z, is_inside = prior.whiten(grid), (prior.lower < grid) & (grid < prior.upper)
    with np.errstate(all="ignore"):
        density = np.exp(normal_log_density(z)) * (grid if is_logarithmic else 1) / prior.slope(z)
    density = np.where(is_inside & np.isfinite(density), density, 0)
    axes.plot(grid, density / (density.max() or 1), color="black", linestyle="--", linewidth=1)
    counts, edges = np.histogram(scaled(values), BINS, smoothing.limits(scaled(values)))
    # The outline keeps a posterior visible that is thinner than a pixel.
    axes.stairs(counts / counts.max(), back(edges), fill=True, color=colour, linewidth=0.8)
    axes.patches[-1].set_edgecolor(colour)
    axes.set(xscale="log" if is_logarithmic else "linear", yticks=[], ylim=(0, 1.08))
    axes.set_xlim(grid[0], grid[-1])
    axes.spines["left"].set_visible(False)
