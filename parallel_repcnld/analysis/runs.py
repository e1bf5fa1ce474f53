"""The runs of a report, each with a label of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from parallel_repcnld.analysis import draws
from parallel_repcnld.analysis.field import Field, read_field
from parallel_repcnld.analysis.summary import Summary, summarize_result
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

PLOTTED_PARAMETERS = 6
PLOTTED_DRAWS = 200_000


@dataclass(frozen=True)
class Run:
    number: int  # from 1; files are named by it, never by the label
    label: str
    result: Result
    summary: Summary
    sample: Array  # thinned draws of the leading parameters, as (draw, parameter)
    field: Field | None


def load_runs(results: Sequence[Result]) -> list[Run]:
    labels = distinct_labels([result.path for result in results])
    return [
        Run(
            number,
            label,
            result,
            summarize_result(result),
            draws.pooled(result, PLOTTED_DRAWS, PLOTTED_PARAMETERS),
            read_field(result),
        )
        for number, (label, result) in enumerate(zip(labels, results, strict=True), 1)
    ]


def distinct_labels(paths: Sequence[Path]) -> list[str]:
    """The shortest end of each path that no other has; a repeated path is numbered."""
    everyone = [path.absolute().parts for path in paths]
    labels = []
    for index, parts in enumerate(everyone):
        length = 1
        while any(other != parts and other[-length:] == parts[-length:] for other in everyone):
            length += 1
        label = "".join(
            character if character.isprintable() else "\N{REPLACEMENT CHARACTER}"
            for character in str(Path(*parts[-length:]))
        )
        repeats = everyone[:index].count(parts)
        labels.append(f"{label} ({repeats + 1})" if repeats else label)
    return labels
