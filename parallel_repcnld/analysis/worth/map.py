"""Candidates at their places, coloured by their shares."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from parallel_repcnld.analysis.report.figures import style
from parallel_repcnld.arrays import Array


def draw(of: str, points: Array, share: Array, error: Array, chosen: NDArray[np.intp]) -> Figure:
    """Along the two axes on which they differ most. The best of those at one spot is on top."""
    figure, (axes,) = style.panels(1, 6.0, 4.6)
    label = f"share of the variance of {style.text(of, 30)} removed"
    spans = np.ptp(points, axis=0)
    across, *up = sorted(np.argsort(-spans)[: int(np.clip(np.count_nonzero(spans), 1, 2))])
    x, y = points[:, across], points[:, up[0]] if up else share
    if up:
        order, size = (
            np.argsort(share),
            float(np.clip(40_000 / len(np.unique(points, axis=0)), 6, 160)),
        )
        dots = axes.scatter(x[order], y[order], size, share[order], vmin=0, linewidths=0)
        figure.colorbar(dots, ax=axes, label=label)
        is_slender = max(spans[[across, *up]]) > 10 * min(spans[[across, *up]])
        axes.set(ylabel="xyz"[up[0]], aspect="auto" if is_slender else "equal")
    else:
        axes.errorbar(x, share, error, fmt="o", markersize=4, color=style.colour(0))
        axes.set(ylabel=label, ylim=(0, None))
    axes.set_xlabel("xyz"[across])
    axes.plot(x[chosen], y[chosen], "o", mfc="none", mec=style.colour(5), mew=2, markersize=15)
    for number, each in enumerate(chosen, 1):
        axes.annotate(
            str(number),
            (x[each], y[each]),
            xytext=(9, 7),
            textcoords="offset points",
            fontweight="bold",
            path_effects=[withStroke(linewidth=3, foreground="white")],
        )
    return figure
