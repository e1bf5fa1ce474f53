"""Figures of the readings against what the draws predict."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from parallel_repcnld.analysis.report.figures import style
from parallel_repcnld.analysis.report.figures.style import Plot
from parallel_repcnld.analysis.report.runs import Run
from parallel_repcnld.analysis.statistics import readings
from parallel_repcnld.analysis.statistics.residuals import Predicted, predicted
from parallel_repcnld.arrays import Array

BAND = (0.05, 0.95)
OPACITIES = {"replicates": 0.25, "predictions": 0.75}
# Positions that span this ratio, with most of them in its first tenth or so, get a log axis.
LOGARITHMIC_ABOVE = 50
CROWDED = 200


def fits(runs: Sequence[Run]) -> Iterator[Plot]:
    for run in (run for run in runs if run.result.observations and run.result.draws):
        sample = predicted(run.result)
        if len(sample.predictions):
            arrangement = readings.arrange(run.result)
            residuals = sample.residuals.mean(axis=0)
            yield _predictions(run, sample, arrangement)
            yield _residuals(run, residuals, arrangement)
            yield from _residual_map(run, residuals)


def _predictions(run: Run, sample: Predicted, arrangement: readings.Arrangement) -> Plot:
    colour, values = style.run_colour(run), run.result.observed["values"]
    bands = {name: np.quantile(getattr(sample, name), BAND, axis=0) for name in OPACITIES}
    figure, panels = _panels(run, arrangement, readings.value_label(run.result), 3.2)
    for axes, members in zip(panels, arrangement.series.values(), strict=True):
        x = arrangement.positions[members]
        for name, opacity in OPACITIES.items():
            low, high = bands[name][:, members]
            band(axes, x, low, high, arrangement.is_ordered and len(members) > 1, colour, opacity)
        axes.plot(x, values[members], "o", color="black", markersize=dot_size(len(members)))
    keys = [
        Line2D([], [], color="black", marker="o", markersize=3, linestyle="", label="readings"),
        Patch(color=colour, alpha=OPACITIES["predictions"], label="model"),
        Patch(color=colour, alpha=OPACITIES["replicates"], label="model with noise"),
    ]
    style.legend_below(figure, keys)
    caption = (
        f"Readings{style.of_run(run)} against the central 90 % of the predictions. About nine "
        "in ten should lie in the band with noise."
    )
    return Plot(f"predictions-{run.number}", caption, figure)


def band(
    axes: Axes, x: Array, low: Array, high: Array, is_joined: bool, colour: str, opacity: float
) -> None:
    if is_joined:
        axes.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0.8)
    else:
        width = float(np.clip(200 / len(x), 0.5, 9))
        axes.vlines(x, low, high, color=colour, alpha=opacity, linewidth=width)


def _residuals(run: Run, residuals: Array, arrangement: readings.Arrangement) -> Plot:
    figure, panels = _panels(run, arrangement, "residual (noise sd)", 2.6)
    reach = 1.1 * max(2.5, float(np.abs(residuals).max()))
    for axes, members in zip(panels, arrangement.series.values(), strict=True):
        axes.axhspan(-2, 2, color="#eeeeee", linewidth=0)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.plot(
            arrangement.positions[members],
            residuals[members],
            "o-" if arrangement.is_ordered else "o",
            color=style.run_colour(run),
            markersize=dot_size(len(members)),
            linewidth=0.7,
        )
        axes.set_ylim(-reach, reach)
    caption = (
        f"Readings{style.of_run(run)} less their mean predictions; grey marks ± 2 noise sd. "
        "Independent noise scatters. Arcs and trends point to something that the model lacks."
    )
    return Plot(f"residuals-{run.number}", caption, figure)


def _residual_map(run: Run, residuals: Array) -> Iterator[Plot]:
    points = run.result.observed.get("points", np.zeros((1, 0)))
    varying = np.flatnonzero(np.ptp(points, axis=0))[:2]
    if len(varying) < 2:
        return
    spots, spot_of = np.unique(points[:, varying], axis=0, return_inverse=True)
    means = np.bincount(spot_of.ravel(), residuals) / np.bincount(spot_of.ravel())
    figure, (axes,) = style.panels(1, 5.0, 4.0)
    reach = max(2.0, float(np.abs(means).max()))
    dots = axes.scatter(
        spots[:, 0],
        spots[:, 1],
        c=means,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        edgecolors="black",
        linewidths=0.4,
    )
    x, y = (style.text(readings.column_label(run.result, "xyz"[axis])) for axis in varying)
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(style.run_name(run), fontsize=11)
    figure.colorbar(dots, ax=axes, label="mean residual (noise sd)")
    caption = f"The mean residual{style.of_run(run)} at each place."
    yield Plot(f"residual-map-{run.number}", caption, figure)


def _panels(
    run: Run, arrangement: readings.Arrangement, label: str, height: float
) -> tuple[Figure, list[Axes]]:
    count = len(arrangement.series)
    figure, panels = style.panels(count, 6.0 if count == 1 else 4.0, height)
    label_series(panels, arrangement, label)
    style.head(figure, run)
    return figure, panels


def label_series(panels: Sequence[Axes], arrangement: readings.Arrangement, label: str) -> None:
    x = arrangement.positions
    is_logarithmic = (
        arrangement.is_ordered
        and x.max() > LOGARITHMIC_ABOVE * x.min() > 0
        and np.median(x) < 0.15 * x.max()
    )
    for index, (axes, title) in enumerate(zip(panels, arrangement.series, strict=True)):
        axes.set_xscale("log" if is_logarithmic else "linear")
        axes.set_xlabel(style.text(arrangement.axis))
        axes.set_ylabel(style.text(label) if index % 3 == 0 else "")
        axes.set_title(style.text(title), fontsize=10)
        if not arrangement.is_ordered:
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def dot_size(count: int) -> float:
    return 1.5 if count > CROWDED else 3.0
