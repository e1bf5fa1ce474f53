"""What a PEST control file says about its parameters, observations and program."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words
from parallel_repcnld.inputs.pest.sections import Line, Row, Sections

PARAMETER_COLUMNS = (
    *("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd"),
    *("pargp", "scale", "offset"),
)
OBSERVATION_COLUMNS = "obsnme", "obsval", "weight", "obgnme"
FILE_COLUMNS = "pest_file", "model_file"
TRANSFORMS = "none", "log", "fixed", "tied"
# Under the first name of each.
USED_OPTIONS = (
    ("parcov", "parameter_covariance", "parcov_filename"),
    ("obscov", "observation_covariance", "obscov_filename"),
    ("forecasts", "predictions"),
    ("par_sigma_range",),
    ("ies_enforce_bounds",),
    ("max_run_fail",),
    ("overdue_giveup_minutes",),
)
USED_SECTIONS = "control", "parameter", "observation", "model"


class Parameter(NamedTuple):
    name: str
    place: str
    transform: str
    value: float
    lower: float
    upper: float
    group: str
    scale: float
    offset: float
    sd: float  # as transformed; 0 unless its table has that column
    parent: str  # if it is tied

    @property
    def is_adjustable(self) -> bool:
        return self.transform in ("none", "log") and self.lower < self.upper

    def transformed(self, value: float) -> float:
        return math.log10(value) if self.transform == "log" else value


class Observation(NamedTuple):
    name: str
    place: str
    value: float
    sd: float  # ∞ for a weight of 0
    group: str


class Pair(NamedTuple):
    """A template or an instruction file, and the program's file that it stands for."""

    pest_file: str
    model_file: str
    place: str


Named = TypeVar("Named", Parameter, Observation)


class Control:
    """Names are in lower case, as PEST ignores case."""

    def __init__(self, path: Path) -> None:
        self.path, sections = path, Sections(path)
        self._options = {
            names[0]: sections.options.pop(each)
            for names in USED_OPTIONS
            for each in names
            if each in sections.options
        }
        self.parameters = _by_name(_parameters(sections.rows("parameter data", PARAMETER_COLUMNS)))
        for each in self.parameters.values():
            _check_tie(each, self.parameters.get(each.parent))
        rows = sections.rows("observation data", OBSERVATION_COLUMNS)
        self.observations = _by_name(map(_observation, rows))
        self.commands = sections.needed("model command line")
        self.templates, self.instructions = _pairs(sections)
        headings = (each for each, lines in sections.lines.items() if lines and each)
        self.unused = [f"* {each}" for each in headings if not each.startswith(USED_SECTIONS)]
        self.unused += list(sections.options)

    def option(self, name: str) -> Line | None:
        found = self._options.get(name)
        return found if found and found.text else None

    def positive(self, name: str, default: float) -> float:
        if not (line := self.option(name)):
            return default
        if not (found := words.number(line.text)) > 0:
            raise InputError(f"{line.place}: {name} is {line.text!r}. Give a positive number.")
        return found

    def forecasts(self) -> list[str]:
        line = self.option("forecasts")
        return re.findall(r"[^\s,]+", line.text.lower()) if line else []

    def prior_sd(self, each: Parameter) -> float:
        """As transformed, where no `parcov` covers it."""
        span = each.transformed(each.upper) - each.transformed(each.lower)
        return each.sd or span / self.positive("par_sigma_range", 4.0)


def _parameters(rows: list[Row]) -> Iterable[Parameter]:
    """In version 1, a line of two names after the table ties the first to the second."""
    ties = [row for row in rows if tuple(row.cells) == ("parnme", "partrans")]
    parents = {row.text("parnme").lower(): row.text("partrans") for row in ties}
    for row in (each for each in rows if tuple(each.cells) != ("parnme", "partrans")):
        name, transform = row.text("parnme").lower(), row.text("partrans").lower()
        if transform not in TRANSFORMS:
            raise InputError(
                f"{row.place}: {name} has the transform {transform!r}. Write "
                f"{', '.join(TRANSFORMS[:-1])} or tied."
            )
        value, lower, upper = map(row.number, ("parval1", "parlbnd", "parubnd"))
        if transform in ("none", "log") and not lower <= value <= upper:
            raise InputError(
                f"{row.place}: {name} is {value:g}, outside its bounds of {lower:g} and "
                f"{upper:g}. Change the value or the bounds."
            )
        if transform == "log" and lower <= 0:
            raise InputError(
                f"{row.place}: {name} is log-transformed, with a lower bound of {lower:g}. Make "
                "that positive, or the transform none."
            )
        yield Parameter(
            *(name, row.place, transform, value, lower, upper),
            row.text("pargp", "parameters").lower(),
            row.number("scale", 1.0),
            row.number("offset", 0.0),
            max(row.number("standard_deviation", 0.0), 0.0),
            row.text("partied", parents.get(name, "")).lower() if transform == "tied" else "",
        )


def _check_tie(each: Parameter, parent: Parameter | None) -> None:
    if each.transform == "tied" and not (parent and parent.value and parent.transform != "tied"):
        raise InputError(
            f"{each.place}: {each.name} is tied to {each.parent or 'nothing'}. Tie it to a "
            "parameter that is neither 0 nor tied itself: in a column partied, or by a line "
            f"'{each.name} PARENT' after the table."
        )


def _observation(row: Row) -> Observation:
    name, weight = row.text("obsnme").lower(), row.number("weight")
    if weight < 0:
        raise InputError(f"{row.place}: {name} has a negative weight. Give 1 / sd, or 0.")
    value, sd = math.nan, math.inf
    if weight:
        value, sd = row.number("obsval"), max(row.number("standard_deviation", 0.0), 0.0)
    return Observation(name, row.place, value, sd or 1 / weight, row.text("obgnme", "data").lower())


def _by_name(records: Iterable[Named]) -> dict[str, Named]:
    found: dict[str, Named] = {}
    for each in records:
        if (first := found.setdefault(each.name, each)) is not each:
            raise InputError(f"{each.place}: {each.name} is also at {first.place}. Remove one.")
    return found


def _pairs(sections: Sections) -> tuple[list[Pair], list[Pair]]:
    def pairs(heading: str) -> list[Pair]:
        rows = sections.rows(heading, FILE_COLUMNS)
        return [Pair(row.text("pest_file"), row.text("model_file"), row.place) for row in rows]

    if "model input" in sections.lines:
        return pairs("model input"), pairs("model output")
    both, counts = pairs("model input/output"), sections.needed("control data")[:3][-1]
    count = "".join(words.split(counts.text)[:1])
    if not (count.isdecimal() and 0 < int(count) < len(both)):
        raise InputError(
            f"{counts.place}: expected the number of templates, from 1 and below the {len(both)} "
            "files of '* model input/output'. Mend one of the two."
        )
    return both[: int(count)], both[int(count) :]
