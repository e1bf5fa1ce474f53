"""Maps of each field: the truth with its wells, the posterior's moments, and its modes."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from parallel_repcnld.analysis.report.field import Field
from parallel_repcnld.analysis.report.figures import style
from parallel_repcnld.analysis.report.figures.style import Plot
from parallel_repcnld.analysis.report.runs import Run
from parallel_repcnld.arrays import Array

COLOUR_MAPS = {"sd": "magma", "skewness": "RdBu_r", "probability": "Blues", "sd_ratio": "cividis"}
MOMENTS = {"mean": "mean", "sd": "standard deviation", "skewness": "skewness"}
MOST_LABELLED_WELLS = 30
ROUGH_BELOW_DRAWS = 200
MOST_SLENDER = 10  # past this ratio of its sides, a map is stretched to fill its panel
ONE_LAYER = (
    "The file holds one layer of cells. If the mesh was extruded, this is only its lowest, which "
    "is all that an earlier release kept; a new run keeps every layer."
)
Family = list[tuple[Run, Field]]  # the runs that have a field of one name


def maps(runs: Sequence[Run]) -> Iterator[Plot]:
    """Files are named by a field's number, never by its name."""
    families: dict[tuple[str, bool], Family] = {}
    for run in runs:
        for field in run.fields:
            families.setdefault((field.title, field.mesh.dimension == 1), []).append((run, field))
    for number, ((_, is_line), family) in enumerate(families.items(), 1):
        flat = _true_fields, _regions, _moments, _shares, _modes
        drawers = (_regions, _profiles, _shares) if is_line else flat
        for plot in (plot for drawer in drawers for plot in drawer(family)):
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
        cells = draw(axes, field, "true", field.values["true"], scale)
        _label_wells(axes, field)
        axes.set(xlabel=field.view.axes[0], ylabel=field.view.axes[1])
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
            cells = draw(style.tidy(axes), field, name, field.values[name], scale)
        column[-1].set_xlabel(field.view.axes[0])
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
        axes.set_ylabel(f"{style.run_name(run)}{_cut(field)}\n{field.view.axes[1]}")
    wells = "; dots are wells" * any(len(field.wells) for _, field in sampled)
    caption = f"Posterior moments of {subject}{wells}."
    caption += " All runs share the colour scales." * (len(sampled) > 1)
    caption += " The mean shares its scale with the true field." * bool(_having(family, "true"))
    for run, field in sampled:
        if field.draws_used < run.result.draws * run.result.chains:
            lead = "They come from" if run.is_alone else f"Run {run.number} is thinned to"
            caption += f" {lead} {field.draws_used:,} draws."
            caption += " So few make these maps rough." * (field.draws_used < ROUGH_BELOW_DRAWS)
    yield Plot("field-moments", caption + _cut_note(sampled), figure)


def _regions(family: Family) -> Iterator[Plot]:
    for run, field in (each for each in family if each[1].regions):
        if field.mesh.dimension == 1:
            figure, (axes,) = style.panels(1, 6.4)
            order = np.argsort(x := field.mesh.centroids()[:, 0])
            for number, (name, values) in enumerate(field.regions.items()):
                axes.plot(
                    x[order], values[order], color=style.colour(number), label=style.text(name)
                )
            axes.set(xlabel="x", ylabel="probability", ylim=(-0.03, 1.03))
            axes.legend(frameon=False, fontsize=8)
        else:
            figure, panels = style.panels(len(field.regions), 3.2, 3.0, columns=4)
            for axes, (name, values) in zip(panels, field.regions.items(), strict=True):
                cells = draw(axes, field, "probability", values, Normalize(0, 1))
                axes.set_title(style.text(name, 24), fontsize=11)
                axes.set(xlabel=field.view.axes[0], ylabel=field.view.axes[1])
            figure.set_layout_engine("compressed")
            figure.colorbar(cells, ax=panels, label="probability")
        caption = f"The probability of each region of {field.name}{style.of_run(run)}."
        yield Plot(f"regions-{run.number}", caption + _cut_note([(run, field)]), figure)


def _shares(family: Family) -> Iterator[Plot]:
    """The maps whose values lie from 0 to about 1."""
    first = family[0][1]
    kinds = {
        "sd_ratio": (
            "posterior sd / prior sd",
            f"The sd of {first.title}, over its prior's. The data see where this is well below 1.",
        ),
        "above_probability": (
            f"probability above {first.wishes.above or 0:g}",
            f"The probability that {first.title} exceeds {first.wishes.above or 0:g}.",
        ),
    }
    for kind, (label, caption) in kinds.items():
        if not (having := _having(family, kind)):
            continue
        figure, panels = style.panels(len(having), 5.2, 3.7)
        for axes, (run, field) in zip(panels, having, strict=True):
            axes.set_title(style.run_name(run), fontsize=11)
            if field.mesh.dimension == 1:
                order = np.argsort(x := field.mesh.centroids()[:, 0])
                axes.plot(x[order], field.values[kind][order], color=style.run_colour(run))
                axes.set(xlabel="x", ylabel=label, ylim=(0, None))
                axes.set(**{} if field.box is None else {"xlim": field.box[0]})
            else:
                colours = "probability" if kind == "above_probability" else kind
                cells = draw(axes, field, colours, field.values[kind], Normalize(0, 1))
                axes.set(xlabel=field.view.axes[0], ylabel=field.view.axes[1])
        if first.mesh.dimension > 1:
            figure.set_layout_engine("compressed")
            figure.colorbar(
                cells, ax=panels, label=label, extend="max" if kind == "sd_ratio" else "neither"
            )
            caption += _cut_note(having)
        yield Plot(kind.replace("_", "-"), caption, figure)


def _modes(family: Family) -> Iterator[Plot]:
    for run, field in (each for each in family if each[1].by_mode):
        figure, panels = style.panels(len(field.by_mode), 3.2, 3.0, columns=4)
        drawn = np.array(list(map(field.shown, field.by_mode.values())))
        scale = Normalize(drawn.min(), drawn.max())
        for axes, (number, values) in zip(panels, field.by_mode.items(), strict=True):
            cells = draw(axes, field, "mean", values, scale)
            axes.set_title(_mode_name(run, number), fontsize=10)
            axes.set(xlabel=field.view.axes[0], ylabel=field.view.axes[1])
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
        if field.box is not None:
            axes.set_xlim(*field.box[0])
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
        [field.shown(field.values[each]) for each in names for _, field in _having(family, each)]
    )
    low, high = float(values.min()), float(values.max())
    if name == "skewness":
        reach = max(-low, high) or 1.0
        return Normalize(-reach, reach)
    return Normalize(low, high if high > low else low + 1)


def draw(axes: Axes, field: Field, name: str, values: Array, scale: Normalize) -> Collection:
    view, is_curve = field.view, field.mesh.shape[0] == 1
    cells: Collection
    if is_curve:
        cells = LineCollection(list(view.outlines), linewidths=5, capstyle="round")
    else:  # smoothed edges would let the background show between cells
        cells = PolyCollection(list(view.outlines), linewidths=0, antialiaseds=False)
    cells.set(cmap=COLOUR_MAPS.get(name, "viridis"), norm=scale, array=field.shown(values))
    axes.add_collection(cells)
    size = 6 if name == "true" else 3.5
    axes.plot(*view.wells.T, "o", color="white", mec="black", mew=0.7, markersize=size)
    seen = field.mesh.points[:, :2] if field.mesh.shape[0] == 3 else view.outlines.reshape(-1, 2)
    seen = seen if view.limits is None else view.limits.T
    margin = 0.06 * np.ptp(seen, axis=0).max() * is_curve
    low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
    aspect = "auto" if max(high - low) > MOST_SLENDER * min(high - low) else "equal"
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=aspect)
    if view.sides:
        axes.set_xticks(*zip(*view.sides, strict=True))
    axes.spines[:].set_visible(True)
    return cells


def _label_wells(axes: Axes, field: Field) -> None:
    if len(field.wells) > MOST_LABELLED_WELLS:
        return
    # Wells above one another share a spot on the map.
    names: dict[tuple[float, float], list[str]] = {}
    for number, well in enumerate(field.view.wells, 1):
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
    return f", {field.view.label}" if field.view.label else ""


def _cut_note(fields: Sequence[tuple[Run, Field]]) -> str:
    notes: dict[str, list[str]] = {}
    for run, field in fields:
        for note in filter(None, (field.view.note, ONE_LAYER * field.mesh.may_lack_layers)):
            notes.setdefault(note, []).append(str(run.number))
    return "".join(
        f" {note}" if len(numbers) == len(fields) else f" Run {', '.join(numbers)}: {note}"
        for note, numbers in notes.items()
    )
