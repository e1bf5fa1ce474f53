"""The runs of a report, each with a label of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.report.field import Field, Wishes, read_fields
from parallel_repcnld.analysis.statistics import columns, draws, modes
from parallel_repcnld.analysis.statistics.records import Summary
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.analysis.wording import printable
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import EnsembleResult, Result

PLOTTED_PARAMETERS = 6
SHOWN_COLUMNS = 12
PLOTTED_DRAWS = 200_000


@dataclass(frozen=True)
class Run:
    number: int  # from 1; files are named by it, never by the label
    label: str
    result: Result
    summary: Summary
    sample: Array  # thinned draws of the leading parameters, as (draw, parameter)
    columns: list[columns.Column]  # the foremost parameters and quantities
    shown: Array  # their thinned draws, as (draw, column)
    labels: NDArray[np.int64]  # the mode of each of those draws
    fields: list[Field]
    is_alone: bool  # in its report, so that its parts need no label


def load_runs(results: Sequence[Result], wishes: Wishes | None = None) -> list[Run]:
    labels = distinct_labels([result.path for result in results])
    return [
        _load(number, *each, is_alone=len(results) == 1, wishes=wishes)
        for number, each in enumerate(zip(labels, results, strict=True), 1)
    ]


def _load(number: int, label: str, result: Result, is_alone: bool, wishes: Wishes | None) -> Run:
    summary = summarize(result)
    result = EnsembleResult(result.path) if summary.answer == "ensemble" else result
    foremost = columns.foremost(result, SHOWN_COLUMNS)
    window = draws.thinning(result, max(PLOTTED_DRAWS, result.chains))
    shown = np.column_stack([each.ravel() for each in draws.each_column(result, foremost, window)])
    # A quantity that does not always exist is left out, as its other draws would mislead.
    is_parameter = np.array([each.entry is not None for each in foremost])
    is_draw = np.isfinite(shown[:, is_parameter]).all(axis=1)
    is_kept = np.isfinite(shown[is_draw]).all(axis=0)
    return Run(
        number,
        label,
        result,
        summary,
        draws.pooled(result, PLOTTED_DRAWS, PLOTTED_PARAMETERS),
        [foremost[place] for place in np.flatnonzero(is_kept).tolist()],
        shown[is_draw][:, is_kept],
        modes.labels(result, window).ravel()[is_draw],
        read_fields(result, wishes),
        is_alone,
    )


def distinct_labels(paths: Sequence[Path]) -> list[str]:
    """The shortest end of each path that no other has; a repeated path is numbered."""
    everyone = [path.absolute().parts for path in paths]
    labels = []
    for index, parts in enumerate(everyone):
        length = 1
        while any(other != parts and other[-length:] == parts[-length:] for other in everyone):
            length += 1
        label = printable(str(Path(*parts[-length:])))
        repeats = everyone[:index].count(parts)
        labels.append(f"{label} ({repeats + 1})" if repeats else label)
    return labels
