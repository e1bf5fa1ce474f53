"""Template files: a program's input, with a space between two delimiters for each number."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words

ALL_DIGITS = 17
NARROW = 8  # Up to this width a digit is worth more than the 0 before a point.


class Space(NamedTuple):
    name: str  # in lower case
    width: int
    line: int


class Template:
    def __init__(self, path: Path) -> None:
        delimiter, text = words.split_header(path, ("ptf", "jtf"))
        self.path, self.spaces, pieces = path, [], []
        for number, line in enumerate(text.split("\n"), 2):
            parts = line.split(delimiter)
            if len(parts) % 2 == 0 or not all(each.strip() for each in parts[1::2]):
                raise InputError(
                    f"{path} line {number}: each two {delimiter} must have a parameter's name "
                    "between them. Mend the line, or choose a delimiter that the text lacks."
                )
            spaces = [Space(each.strip().lower(), len(each) + 2, number) for each in parts[1::2]]
            parts[::2] = [each.replace("%", "%%") for each in parts[::2]]
            parts[1::2] = [f"%{each.width}s" for each in spaces]
            pieces.append("".join(parts))
            self.spaces += spaces
        self._format, self._names = "\n".join(pieces), [each.name for each in self.spaces]

    def filled(self, numbers: Mapping[str, str]) -> bytes:
        return words.encoded(self._format % tuple(map(numbers.__getitem__, self._names)))


def narrowest(templates: Iterable[Template]) -> dict[str, int]:
    """A parameter is written alike in all its spaces, so that a program sees one value."""
    widths: dict[str, int] = {}
    for name, width, _ in (space for each in templates for space in each.spaces):
        widths[name] = min(width, widths.get(name, width))
    return widths


def written(value: float, width: int) -> str | None:
    """The nearest number that fits, if any does. It has a point, or Fortran would imply one."""
    if len(text := repr(value)) <= width and "." in text:
        return text
    if not math.isfinite(value):
        return None
    for digits in range(min(ALL_DIGITS, width - 1 - (value < 0)), 0, -1):
        mantissa, _, exponent = f"{value:#.{digits - 1}e}".partition("e")
        forms = [f"{mantissa}e{int(exponent)}"]
        if (decimals := digits - 1 - int(exponent)) < width and int(exponent) < width:
            forms.insert(0, f"{value:#.{max(decimals, 0)}f}")
        if width <= NARROW and abs(value) < 1:
            forms += [each.replace("0.", ".", 1) for each in forms[:-1]]
        for form in forms:
            if len(form) <= width and math.isfinite(float(form)):
                return form
    return None
