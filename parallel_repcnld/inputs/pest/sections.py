"""A control file of version 1 or 2, taken apart into options and tables of text."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words

_OPTION = re.compile(r"(\w+)\s*\(([^)]*)\)")
_DECIMAL_COMMA = re.compile(r"^([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)$")
ALIASES = {
    "parnme": "name par_name parameter_name",
    "partrans": "transform",
    "parval1": "value initial_value",
    "parlbnd": "lower_bound lower",
    "parubnd": "upper_bound upper",
    "pargp": "group parameter_group",
    "obsnme": "name obs_name observation_name",
    "obsval": "value",
    "obgnme": "group observation_group",
}


class Line(NamedTuple):
    place: str  # as "case.pst line 7"
    text: str


class Row(NamedTuple):
    place: str
    cells: dict[str, str]  # by column, with none that is blank

    def text(self, column: str, default: str | None = None) -> str:
        if (found := self.cells.get(column, default)) is None:
            raise InputError(f"{self.place}: there is no {column}. Add it.")
        return found

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and column not in self.cells:
            return default
        if not math.isfinite(found := words.number(text := self.text(column))):
            raise InputError(f"{self.place}: the {column} is {text[:40]!r}. Write a number.")
        return found


class Sections:
    """A section goes by its heading, less "external" or "keyword"."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[str, list[Line]] = {}
        self.options: dict[str, Line] = {}  # PEST++'s, and all keywords of version 2
        self._external: set[str] = set()
        heading, kind = None, ""
        for number, text in enumerate(words.read(path).split("\n"), 1):
            line = Line(f"{path} line {number}", text.strip())
            if not line.text or re.match(r"(\+\+\s*)?#", line.text):
                continue
            if heading is None:
                if not line.text.lower().startswith("pcf"):
                    break
                heading = ""
            elif line.text.startswith("++"):
                for key, value in _OPTION.findall(re.sub(r"\s#.*", "", line.text)):
                    self._set(key, Line(line.place, value))
            elif line.text.startswith("*"):
                *rest, last = ["", *line.text[1:].partition("#")[0].lower().split()]
                kind = last if last in ("external", "keyword") else ""
                heading = " ".join(rest if kind else [*rest, last]).strip()
                self.lines.setdefault(heading, [])
                self._external |= {heading} if kind == "external" else set()
            elif kind == "keyword":
                key, *values = words.split(line.text)
                self._set(key, Line(line.place, " ".join(values)))
            else:
                self.lines.setdefault(heading, []).append(line)
        if heading is None:
            raise InputError(f"{path} does not begin with pcf. Give a PEST control file.")

    def _set(self, key: str, value: Line) -> None:
        """A list may be given over several lines."""
        text, earlier = value.text.strip().strip("\"'"), self.options.get(key := key.lower())
        is_more = earlier and key in ("forecasts", "predictions")
        self.options[key] = value._replace(
            text=f"{earlier.text},{text}" if is_more and earlier else text
        )

    def needed(self, heading: str) -> list[Line]:
        if not self.lines.get(heading):
            raise InputError(f"{self.path} has nothing under '* {heading}'. Add that section.")
        return self.lines[heading]

    def rows(self, heading: str, columns: Sequence[str]) -> list[Row]:
        """`columns` are those of a section that is written out, in their order."""
        lines = self.needed(heading)
        if heading in self._external:
            return [row for line in lines for row in self._table(line, columns)]
        return [
            Row(place, dict(zip(columns, words.split(text), strict=False))) for place, text in lines
        ]

    def _table(self, line: Line, columns: Sequence[str]) -> list[Row]:
        name, *rest = words.split(line.text)
        given = " ".join(rest).replace("=", " ").split()
        options = dict(zip(map(str.lower, given[::2]), given[1::2], strict=False))
        path = words.existing(self.path.parent, name, "table", line.place)
        header: list[str] = []
        rows, missing = [], ("", "nan", options.get("missing_values"))
        for number, text in enumerate(words.read(path).split("\n"), 1):
            if not text.strip(" \t,;") or text.lstrip().startswith("#"):
                continue
            if not header:  # which a title may precede
                mark = options.get("sep") or next((e for e in ",;\t" if e in text), "w")
                header = _header(_cells(text, mark), columns)
                continue
            pairs = zip(header, _cells(text, mark), strict=False)
            rows.append(Row(f"{path} line {number}", {k: v for k, v in pairs if v not in missing}))
        if not rows:
            raise InputError(
                f"{line.place}: {name} has no rows under a header with {columns[0]}. Head its "
                f"columns as {','.join(columns)}."
            )
        return rows


def _header(cells: list[str], columns: Sequence[str]) -> list[str]:
    """Empty if these are none."""
    header = [each.lower() for each in cells]
    for column in (each for each in columns if each not in header):
        aliases = ALIASES.get(column, "").split()
        header = [column if each in aliases else each for each in header]
    return header if columns[0] in header else []


def _cells(text: str, mark: str) -> list[str]:
    if mark.lower() == "w":
        return words.split(text)
    cells = [e.strip() for e in next(csv.reader([text], delimiter=mark[0], skipinitialspace=True))]
    # A spreadsheet that parts cells by semicolons does so because its decimal mark is the comma.
    return [_DECIMAL_COMMA.sub(r"\1.\2", each) for each in cells] if mark == ";" else cells
