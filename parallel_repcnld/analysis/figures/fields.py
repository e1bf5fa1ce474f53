"""Maps of each field: the truth with its wells, the posterior's moments, and its modes."""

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
from parallel_repcnld.arrays import Array

COLOUR_MAPS = {"true": "viridis", "mean": "viridis", "sd": "magma", "skewness": "RdBu_r"}
MOMENTS = {"mean": "mean", "sd": "standard deviation", "skewness": "skewness"}
MOST_LABELLED_WELLS = 30
ROUGH_BELOW_DRAWS = 200
Family = list[tuple[Run, Field]]  # the runs that have a field of one name


def maps(runs: Sequence[Run]) -> Iterator[Plot]:
    """Files are named by a field's number, never by its name."""
    families: dict[tuple[str, bool], Family] = {}
    for run in runs:
        for field in run.fields:
            families.setdefault((field.title, field.mesh.dimension == 1), []).append((run, field))
    for number, ((_, is_line), family) in enumerate(families.items(), 1):
        drawers = (_profiles,) if is_line else (_true_fields, _moments, _modes)
        for plot in (plot for draw in drawers for plot in draw(family)):
            yield plot._replace(name=plot.name + f"-field-{number}" * (number > 1))


def _true_fields(family: Family) -> Iterator[Plot]:
    distinct: Family = []
    for run, field in _having(family, "true"):
        if not any(_same_truth(field, other) for _, other in distinct):
            distinct.append((run, field))
    if not distinct:
        return
    figure, panels = style.panels(len(distinct), 4.4, 3.7)
    scale = _scale(family, "mean")
    for axes, (run, field) in zip(panels, distinct, strict=True):
        cells = _draw(axes, field, "true", field.values["true"], scale)
        _label_wells(axes, field)
        axes.set(xlabel="x", ylabel="y")
        name = style.run_name(run) if len(distinct) > 1 else ""
        axes.set_title(f"{name}{_cut(field)}".lstrip(", "), fontsize=11)
    figure.set_layout_engine("compressed")
    figure.colorbar(cells, ax=panels, label=f"true values of {style.text(field.title)}")
    yield Plot("true-field", "The true field and the wells." + _cut_note(distinct), figure)


def _moments(family: Family) -> Iterator[Plot]:
    sampled, subject = _having(family, "mean"), family[0][1].title
    if not sampled:
        return
    figure = style.new_figure(9.6, 0.9 + 2.9 * len(sampled))
    grid = figure.subplots(len(sampled), len(MOMENTS), squeeze=False)
    for column, (name, title) in zip(grid.T, MOMENTS.items(), strict=True):
        scale = _scale(family, name)
        for axes, (_, field) in zip(column, sampled, strict=True):
            cells = _draw(style.tidy(axes), field, name, field.values[name], scale)
        column[-1].set_xlabel("x")
        bar = figure.colorbar(
            cells,
            ax=column,
            location="top",
            label=f"{title} of {style.text(subject, 24)}",
            shrink=0.85,
            fraction=0.1 / len(sampled),
            pad=0.04 / len(sampled),
        )
        bar.ax.tick_params(labelsize=9)
        bar.ax.locator_params(nbins=4)
    for axes, (run, field) in zip(grid[:, 0], sampled, strict=True):
        axes.set_ylabel(f"{style.run_name(run)}{_cut(field)}\ny")
    wells = "; dots are wells" * any(len(field.wells) for _, field in sampled)
    caption = (
        f"Posterior moments of {subject}{wells}. All runs share the colour scales, and the mean "
        "shares its scale with any true field."
    )
    for run, field in sampled:
        if field.draws_used < run.result.draws * run.result.chains:
            caption += f" Run {run.number} is thinned to {field.draws_used:,} draws."
            caption += " So few make these maps rough." * (field.draws_used < ROUGH_BELOW_DRAWS)
    yield Plot("field-moments", caption + _cut_note(sampled), figure)


def _modes(family: Family) -> Iterator[Plot]:
    for run, field in (each for each in family if each[1].by_mode):
        figure, panels = style.panels(len(field.by_mode), 3.2, 3.0, columns=4)
        drawn = np.array(list(field.by_mode.values()))[:, field.mesh.polygons()[1]]
        scale = Normalize(drawn.min(), drawn.max())
        for axes, (number, values) in zip(panels, field.by_mode.items(), strict=True):
            cells = _draw(axes, field, "mean", values, scale)
            axes.set_title(_mode_name(run, number), fontsize=10)
            axes.set(xlabel="x", ylabel="y")
        figure.set_layout_engine("compressed")
        figure.colorbar(cells, ax=panels, label=f"mean of {style.text(field.title, 24)}")
        caption = f"The mean of {field.title} in each mode of {run.label}, with the mode's share."
        yield Plot(f"modes-{run.number}", caption + _cut_note([(run, field)]), figure)


def _profiles(family: Family) -> Iterator[Plot]:
    if not (sampled := _having(family, "mean")):
        return
    figure, panels = style.panels(len(sampled), 5.2)
    for axes, (run, field) in zip(panels, sampled, strict=True):
        x = field.mesh.centroids()[:, 0]
        order, colour = np.argsort(x), style.run_colour(run)
        mean, sd = (field.values[name][order] for name in ("mean", "sd"))
        axes.fill_between(x[order], mean - 2 * sd, mean + 2 * sd, color=colour, alpha=0.25, lw=0)
        axes.plot(x[order], mean, color=colour, label="mean")
        if "true" in field.values:
            axes.plot(x[order], field.values["true"][order], color="black", lw=1, label="truth")
        for number, values in field.by_mode.items():
            label = _mode_name(run, number)
            axes.plot(x[order], values[order], "--", color=style.colour(number), label=label)
        axes.set(xlabel="x", ylabel=style.text(field.title))
        axes.set_title(style.run_name(run), fontsize=11)
        axes.legend(frameon=False, fontsize=8)
    caption = f"The posterior mean of {field.title}, within two standard deviations."
    yield Plot("field-moments", caption, figure)


def _mode_name(run: Run, number: int) -> str:
    return f"mode {number}: {run.summary.modes[number - 1].share:.1%}"


def _having(family: Family, name: str) -> Family:
    return [(run, field) for run, field in family if name in field.values]


def _same_truth(one: Field, other: Field) -> bool:
    same_values = np.array_equal(one.values["true"], other.values["true"])
    return same_values and np.array_equal(one.wells, other.wells)


def _scale(family: Family, name: str) -> Normalize:
    names = ("true", "mean") if name == "mean" else (name,)
    values = np.concatenate(
        [
            field.values[each][field.mesh.polygons()[1]]
            for each in names
            for _, field in _having(family, each)
        ]
    )
    low, high = float(values.min()), float(values.max())
    if name == "skewness":
        reach = max(-low, high) or 1.0
        return Normalize(-reach, reach)
    return Normalize(low, high if high > low else low + 1)


def _draw(axes: Axes, field: Field, name: str, values: Array, scale: Normalize) -> PolyCollection:
    outlines, indices = field.mesh.polygons()
    # Smoothed edges would let the background show between cells.
    cells = PolyCollection(
        list(outlines), cmap=COLOUR_MAPS[name], norm=scale, linewidths=0, antialiaseds=False
    )
    cells.set_array(values[indices])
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
