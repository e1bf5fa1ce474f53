"""One picture of a few single states, such as draws of the prior or the best fits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from parallel_repcnld.analysis.report.field import Field
from parallel_repcnld.analysis.report.figures import data, fields, style
from parallel_repcnld.analysis.statistics import readings
from parallel_repcnld.arrays import Array

WIDTH, ROW_HEIGHT, COLUMNS = 11.0, 2.8, 3
BAND, BAND_LOOK = (0.05, 0.95), ("#999999", 0.35)
MOST_PARAMETERS = 30
DWARFED = 100  # predictions this many times the data get an axis that is logarithmic beyond them


class States(NamedTuple):
    titles: Sequence[str]  # of the first few, which are drawn one by one
    xi: Array  # (state, parameter)
    names: Sequence[str]  # of the first parameters
    fields: Sequence[Field]  # whose values are those of the titled states, in order
    data: readings.Data | None
    predictions: Array  # (state, reading)


def picture(states: States) -> Figure:
    arrangement = states.data and readings.arrange(states.data)
    heights = [1.0 if len(states.titles) > 2 else 1.5] * len(states.fields)
    if arrangement:
        heights.append(0.2 + math.ceil(len(arrangement.series) / COLUMNS))
    figure = style.new_figure(WIDTH, ROW_HEIGHT * (sum(heights) or 1))
    rows = np.ravel(figure.subfigures(len(heights) or 1, height_ratios=heights or None))  # type: ignore[arg-type]
    for row, field in zip(rows, states.fields, strict=False):
        _field(row, field, states.titles)
    if arrangement:
        _readings(rows[-1], states, arrangement)
    if not heights:
        _parameters(rows[0], states)
    return figure


def _field(row: SubFigure, field: Field, titles: Sequence[str]) -> None:
    every = np.array(list(field.values.values()))
    if field.mesh.dimension == 1:
        axes, x = style.tidy(row.subplots()), field.mesh.centroids()[:, 0]
        for index, (title, values) in enumerate(zip(titles, every, strict=True)):
            axes.plot(np.sort(x), values[x.argsort()], color=style.colour(index), label=title)
        axes.set(xlabel="x", ylabel=style.text(field.title))
        axes.legend(frameon=False, fontsize=8)
        return
    panels, seen = (
        row.subplots(1, len(titles), squeeze=False)[0],
        np.array(list(map(field.shown, every))),
    )
    scale = Normalize(seen.min(), seen.max())
    for axes, title, values in zip(panels, titles, every, strict=True):
        cells = fields.draw(style.tidy(axes), field, "mean", values, scale)
        axes.set_title(", ".join(filter(None, [title, field.view.label])), fontsize=10)
        axes.set_xlabel(field.view.axes[0])
    panels[0].set_ylabel(field.view.axes[1])
    row.colorbar(
        cells, cax=panels[-1].inset_axes((1.05, 0, 0.05, 1)), label=style.text(field.title)
    )


def _readings(row: SubFigure, states: States, arrangement: readings.Arrangement) -> None:
    assert states.data is not None
    count, predictions = len(arrangement.series), states.predictions
    columns, shown = min(count, COLUMNS), predictions[: len(states.titles)]
    panels = [row.add_subplot(math.ceil(count / columns), columns, 1 + i) for i in range(count)]
    data.label_series(list(map(style.tidy, panels)), arrangement, readings.value_label(states.data))
    has_band = len(predictions) > len(shown)
    for axes, members in zip(panels, arrangement.series.values(), strict=True):
        x, values = arrangement.positions[members], states.data.observed["values"][members]
        is_line, size = arrangement.is_ordered and len(members) > 1, data.dot_size(len(members))
        if has_band:
            low, high = np.quantile(predictions[:, members], BAND, axis=0)
            data.band(axes, x, low, high, is_line, *BAND_LOOK)
        for index, each in enumerate(shown):
            marks = "-" if is_line else "o"
            axes.plot(x, each[members], marks, color=style.colour(index), lw=1, ms=1.5 * size)
        axes.plot(x, values, "o", color="black", markersize=size)
        if 0 < DWARFED * abs(values).max() < abs(axes.dataLim.intervaly).max():
            axes.set_yscale("symlog", linthresh=abs(values).max(), linscale=2)
    keys = [
        Line2D([], [], color="black", marker="o", markersize=3, linestyle="", label="data"),
        *(Patch(color=style.colour(i), label=states.titles[i]) for i in range(len(shown))),
        *[Patch(color=BAND_LOOK, label="90 % of the draws")] * has_band,
    ]
    row.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize=9)


def _parameters(row: SubFigure, states: States) -> None:
    axes, names = style.tidy(row.subplots()), states.names[:MOST_PARAMETERS]
    xi = states.xi[:, : len(names)]
    if len(xi) > len(states.titles):
        low, high = np.quantile(xi, BAND, axis=0)
        data.band(axes, np.arange(float(len(names))), low, high, False, *BAND_LOOK)
    for index, title in enumerate(states.titles):
        axes.plot(xi[index], "o", color=style.colour(index), label=title)
    axes.set_xticks(range(len(names)), [style.text(each, 20) for each in names], rotation=30)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylabel="value")
    axes.legend(frameon=False, fontsize=8)
