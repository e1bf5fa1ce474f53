"""Where check and optimize leave their pictures, and what those show."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import entry_at
from parallel_repcnld.parallel.recording.header import observed_data
from parallel_repcnld.problems.problem import Problem

if TYPE_CHECKING:
    from parallel_repcnld.analysis.report.figures.states import States

SUFFIXES = (".png", ".vtu", ".json")
DOTS_PER_INCH = 130


class Files:
    """STEM.png and its neighbours. Without --output, a folder that is read-only is no error."""

    def __init__(self, given: str | None, result_path: str, kind: str) -> None:
        self.written: list[str] = []
        self._has_warned = False
        stem = Path(result_path).with_name(f"{Path(result_path).stem}-{kind}")
        if given and (given.endswith("/") or os.path.isdir(given)):
            stem = Path(given, stem.name)
        elif given:
            stem = Path(given).with_suffix("") if Path(given).suffix in SUFFIXES else Path(given)
        self._stem = stem
        if given:
            try:
                stem.parent.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=stem.parent).close()
            except OSError as error:
                raise InputError(self._complaint(error)) from None

    def write(self, suffix: str, content: bytes) -> None:
        """A kill leaves the earlier file whole."""
        with self._writing():
            (spare := Path(f"{self._stem}{suffix}.part")).write_bytes(content)
            self._note(spare.replace(f"{self._stem}{suffix}"))

    def draw(self, states: "States") -> None:
        from parallel_repcnld.analysis.report.figures.states import picture
        from parallel_repcnld.analysis.report.figures.style import to_png

        self.write(".png", to_png(picture(states), DOTS_PER_INCH))

    def write_fields(self, states: "States") -> None:
        from parallel_repcnld.analysis.report.field import write_for_paraview

        names = [title.replace(" ", "_") for title in states.titles]
        named = [
            replace(each, values=dict(zip(names, each.values.values(), strict=True)))
            for each in states.fields
        ]
        with self._writing():
            self._note(*write_for_paraview(named, self._stem))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self._stem.parent.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            if not self._has_warned:
                print(f"warning: {self._complaint(error)}", file=sys.stderr, flush=True)
            self._has_warned = True

    def _note(self, *paths: Path) -> None:
        self.written = list(dict.fromkeys([*self.written, *map(os.path.relpath, paths)]))

    def _complaint(self, error: OSError) -> str:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        return f"Cannot write {self._stem}.png: {cause}. Choose another path with --output."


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
