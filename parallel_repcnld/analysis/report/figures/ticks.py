"""Tick labels that stand alone: each has the digits that tell it from its neighbours."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, ScalarFormatter

from parallel_repcnld.analysis.wording import MOST_DIGITS, exponent

LONGEST_LEVEL_LABEL = 6
PLAIN_EXPONENTS = range(-4, 9)


class WholeLabels(Formatter):
    """Matplotlib's own would put "+6.2043e6" in a corner, where a small panel hides it."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return [self.fix_minus(label) for label in labels(values)]


def labels(values: Sequence[float]) -> list[str]:
    ticks = np.array(values, float)
    if not ticks.any():
        return ["0"] * len(ticks)
    largest = np.abs(ticks).max()
    tolerance = 1e-3 * (np.ptp(ticks) / len(ticks) or largest)
    ticks[np.abs(ticks) < tolerance] = 0.0
    style = "f" if exponent(largest) in PLAIN_EXPONENTS else "e"
    for decimals in range(MOST_DIGITS + len(PLAIN_EXPONENTS)):
        texts = [format(tick, f".{decimals}{style}") for tick in ticks]
        if np.abs(np.array(texts, float) - ticks).max() <= tolerance:
            break
    return [text if tick or style == "f" else "0" for text, tick in zip(texts, ticks, strict=True)]


def label_in_full(figure: Figure) -> None:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), ScalarFormatter):
                axis.set_major_formatter(WholeLabels())
                longest = max(map(len, labels(axis.get_majorticklocs().tolist())), default=0)
                if axis is axes.xaxis and longest > LONGEST_LEVEL_LABEL:
                    axis.set_tick_params(labelrotation=45)
