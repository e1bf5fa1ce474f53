"""What all figures share."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parallel_repcnld.analysis.report.figures.ticks import label_in_full
from parallel_repcnld.analysis.report.runs import Run
from parallel_repcnld.analysis.statistics.columns import Column
from parallel_repcnld.analysis.wording import with_units

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")
DASHES = ("-", "--", "-.", ":")
DOTS_PER_INCH = 200
LONGEST_LABEL = 28
LONGEST_TEXT = 44
NARROW_LINE = 15
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def run_colour(run: Run) -> str:
    return colour(run.number - 1)


def text(label: str, longest: int = LONGEST_TEXT) -> str:
    """A user's words, shortened; and escaped, since $ starts mathtext."""
    if len(label) > longest:
        label = f"{label[: longest // 2]}…{label[1 - longest // 2 :]}"
    return label.replace("$", r"\$")


def run_name(run: Run) -> str:
    """Numbered, since shortening can make two labels equal."""
    return "" if run.is_alone else f"{run.number}: {text(run.label, LONGEST_LABEL)}"


def of_run(run: Run) -> str:
    """For a caption."""
    return "" if run.is_alone else f" of {run.label}"


def head(figure: Figure, run: Run) -> None:
    if not run.is_alone:
        figure.suptitle(run_name(run), fontsize=11)


def column_name(column: Column, is_narrow: bool = False) -> str:
    if column.path == "posterior/xi" and column.entry is not None:
        return parameter_name(column.entry)
    label = with_units(column.name, column.units)
    return "\n".join(map(text, textwrap.wrap(label, NARROW_LINE))) if is_narrow else text(label)


def parameter_name(index: int) -> str:
    return "ξ" + str(index).translate(SUBSCRIPTS)


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def panels(
    count: int, width: float = 4.2, height: float = 3.4, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = new_figure(width * columns, height * rows)
    return figure, [tidy(figure.add_subplot(rows, columns, index + 1)) for index in range(count)]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return axes


def legend_below(figure: Figure, handles: Sequence[Artist], columns: int = 3) -> None:
    """Makes the figure taller by the legend, so that many entries do not squeeze the axes."""
    figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(handles) / columns))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def to_png(figure: Figure, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    label_in_full(figure)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A file name may be in a script that the font lacks. The run's number still tells it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=dots_per_inch)
    return buffer.getvalue()
