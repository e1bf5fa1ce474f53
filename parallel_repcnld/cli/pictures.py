"""What the pictures of check and optimize show."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import entry_at
from parallel_repcnld.parallel.recording.header import observed_data
from parallel_repcnld.problems.problem import Problem

if TYPE_CHECKING:
    from parallel_repcnld.analysis.report.figures.states import States


def states_of(
    problem: Problem,
    prior: Prior,
    constants: Mapping[str, Labelled],
    titles: Sequence[str],
    xi: Array,
    outputs: Array,
) -> "States":
    """The first rows of `xi` and `outputs` have the `titles`."""
    from parallel_repcnld.analysis.report.field import fields_at
    from parallel_repcnld.analysis.report.figures.states import MOST_PARAMETERS, States
    from parallel_repcnld.analysis.statistics.readings import Data

    observed, about = observed_data(problem)
    columns = {name: values for name, (_, values) in observed.items()}
    return States(
        titles,
        xi,
        [entry_at(prior.variables, each)[0] for each in range(min(prior.size, MOST_PARAMETERS))],
        fields_at(constants, prior, xi[: len(titles)]),
        Data(columns, about, len(columns["values"])) if about else None,
        outputs,
    )
