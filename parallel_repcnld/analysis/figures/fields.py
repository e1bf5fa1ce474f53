"""Maps of log κ: the truth with its wells, and the posterior's moments."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from parallel_repcnld.analysis.field import Field
from parallel_repcnld.analysis.figures import style
from parallel_repcnld.analysis.figures.style import Plot
from parallel_repcnld.analysis.runs import Run
from parallel_repcnld.analysis.wording import digits_for

COLOUR_MAPS = {"true": "viridis", "mean": "viridis", "sd": "magma", "skewness": "RdBu_r"}
MOMENTS = {"mean": "mean", "sd": "standard deviation", "skewness": "skewness"}
MOST_LABELLED_WELLS = 30


def true_fields(runs: Sequence[Run]) -> Iterator[Plot]:
    distinct: list[tuple[Run, Field]] = []
    for run, field in _having(runs, "true"):
        if not any(_same_truth(field, other) for _, other in distinct):
            distinct.append((run, field))
    if not distinct:
        return
    figure, panels = style.panels(len(distinct), 4.4, 3.7)
    scale = _scale(runs, "mean")
    for axes, (run, field) in zip(panels, distinct, strict=True):
        cells = _draw(axes, field, "true", scale)
        _label_wells(axes, field)
        axes.set(xlabel="x", ylabel="y")
        name = style.run_name(run) if len(distinct) > 1 else ""
        axes.set_title(f"{name}{_cut(field)}".lstrip(", "), fontsize=11)
    figure.set_layout_engine("compressed")
    figure.colorbar(cells, ax=panels, label="true log κ")
    yield Plot("true-field", "The true field and the wells." + _cut_note(distinct), figure)


def moments(runs: Sequence[Run]) -> Iterator[Plot]:
    sampled = _having(runs, "mean")
    if not sampled:
        return
    figure = style.new_figure(9.6, 0.9 + 2.9 * len(sampled))
    grid = figure.subplots(len(sampled), len(MOMENTS), squeeze=False)
    for column, (name, title) in zip(grid.T, MOMENTS.items(), strict=True):
        scale = _scale(runs, name)
        for axes, (_, field) in zip(column, sampled, strict=True):
            cells = _draw(style.tidy(axes), field, name, scale)
        column[-1].set_xlabel("x")
        bar = figure.colorbar(
            cells,
            ax=column,
            location="top",
            label=f"{title} of log κ",
            shrink=0.85,
            fraction=0.1 / len(sampled),
            pad=0.04 / len(sampled),
        )
        bar.ax.tick_params(labelsize=9)
        bar.ax.locator_params(nbins=4)
    for axes, (run, field) in zip(grid[:, 0], sampled, strict=True):
        axes.set_ylabel(f"{style.run_name(run)}{_cut(field)}\ny")
    caption = (
        "Posterior moments of log κ; dots are wells. All runs share the colour scales, and the "
        "mean shares its scale with any true field."
    )
    for run, field in sampled:
        if field.draws_used < run.result.draws * run.result.chains:
            caption += f" Run {run.number} is thinned to {field.draws_used:,} draws."
    yield Plot("field-moments", caption + _cut_note(sampled), figure)


def _having(runs: Sequence[Run], name: str) -> list[tuple[Run, Field]]:
    return [(run, run.field) for run in runs if run.field and name in run.field.values]


def _same_truth(one: Field, other: Field) -> bool:
    same_values = np.array_equal(one.values["true"], other.values["true"])
    return same_values and np.array_equal(one.wells, other.wells)


def _scale(runs: Sequence[Run], name: str) -> Normalize:
    names = ("true", "mean") if name == "mean" else (name,)
    values = np.concatenate(
        [
            field.values[each][field.mesh.polygons()[1]]
            for each in names
            for _, field in _having(runs, each)
        ]
    )
    low, high = float(values.min()), float(values.max())
    if name == "skewness":
        reach = max(-low, high) or 1.0
        return Normalize(-reach, reach)
    return Normalize(low, high if high > low else low + 1)


def _draw(axes: Axes, field: Field, name: str, scale: Normalize) -> PolyCollection:
    outlines, indices = field.mesh.polygons()
    # Smoothed edges would let the background show between cells.
    cells = PolyCollection(
        list(outlines), cmap=COLOUR_MAPS[name], norm=scale, linewidths=0, antialiaseds=False
    )
    cells.set_array(field.values[name][indices])
    axes.add_collection(cells)
    size = 6 if name == "true" else 3.5
    axes.plot(*field.wells.T[:2], "o", color="white", mec="black", mew=0.7, markersize=size)
    low, high = field.mesh.points.min(axis=0), field.mesh.points.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.spines[:].set_visible(True)
    return cells


def _label_wells(axes: Axes, field: Field) -> None:
    if len(field.wells) > MOST_LABELLED_WELLS:
        return
    # Wells above one another share a spot on the map.
    names: dict[tuple[float, float], list[str]] = {}
    for number, well in enumerate(field.wells, 1):
        names.setdefault((well[0], well[1]), []).append(f"P{number}")
    for spot, together in names.items():
        axes.annotate(
            ", ".join(together),
            spot,
            xytext=(0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=9,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )


def _cut(field: Field) -> str:
    mesh = field.mesh
    height = digits_for(mesh.mid_height, float(np.ptp(mesh.points[:, -1])))
    return f", z = {height}" if mesh.dimension == 3 else ""


def _cut_note(fields: Sequence[tuple[Run, Field]]) -> str:
    is_cut = any(field.mesh.dimension == 3 for _, field in fields)
    return " A 3-D field is cut at mid-height, with the wells projected on the cut." * is_cut
