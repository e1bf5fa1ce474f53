"""Turns the text of cells into numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.text import UNDECODED

SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?])(?=$|[\s,;])")

_NUMBER = re.compile(r"[+-]?(?:\d++(?:\.\d*+|,\d++)?|[.,]\d++)(?:[deDE][+-]?\d+)?", re.ASCII)
_MISSING = re.compile(r"(?i)[+-]?(?:nan|inf|infinity|∞)|n[/.]?[ad]\.?|null|none|missing|[-?*.—]+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MAX_NUMBER_LENGTH = 100
_MISTYPED_DIGITS = str.maketrans("OolI", "0011")
_FLOAT_SPELLING = str.maketrans("dD,", "ee.")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell) or SPREADSHEET_ERROR.match(cell))


def resembles_number(cell: str) -> bool:
    """True also of a mistyped number such as O.5 or 0.5m, which must not pass for a title."""
    cell = cell[:_MAX_NUMBER_LENGTH]
    if is_number(cell.translate(_MISTYPED_DIGITS)):
        return True
    letters = sum(character.isalpha() for character in cell)
    digits = sum(character.isdigit() for character in cell)
    return digits >= max(letters, 1) or bool(re.match(r"\W*\d+[.,]\d", cell)) or is_missing(cell)


def parse_numbers(
    cells: Sequence[str], place: Callable[[int], str], decimal: str | None, separator: str | None
) -> Array:
    """The cells' numbers, which share one decimal mark. `place` says where a cell came from."""
    for index, cell in enumerate(cells):
        if not is_number(cell):
            raise InputError(f"{place(index)}: {_complaint(cell)}")
    _check_decimal_marks(cells, place, decimal, separator)
    return np.array([float(cell.translate(_FLOAT_SPELLING)) for cell in cells])


def _complaint(cell: str) -> str:
    if not cell:
        return "a cell is empty. Fill it in or delete the row."
    if is_missing(cell):
        return f"{cell[:40]!r} is not a finite number. Fill it in or delete the row."
    if UNDECODED in cell:
        return f"{cell[:40]!r} is not UTF-8. Save the file as UTF-8 or set data.encoding."
    return (
        f"{cell[:40]!r} is not a number. Write it as 1234.5, without units or thousands "
        "separators, or start the line with # if it is a remark."
    )


def _check_decimal_marks(
    cells: Sequence[str], place: Callable[[int], str], decimal: str | None, separator: str | None
) -> None:
    marked = {mark: [index for index, cell in enumerate(cells) if mark in cell] for mark in ".,"}
    expected = decimal or max(marked, key=lambda mark: len(marked[mark]))
    if strays := marked["," if expected == "." else "."]:
        source = "data.decimal is" if decimal else "other numbers have the decimal mark"
        raise InputError(
            f"{place(strays[0])}: found {cells[strays[0]][:40]!r}, but {source} {expected!r}. "
            "Use one decimal mark and no thousands separators."
        )
    # Semicolons come from the locales where a point groups thousands.
    doubtful = decimal is None and (expected == "," or separator == ";")
    indices = marked[expected]
    if doubtful and indices and all(_GROUPED.fullmatch(cells[index]) for index in indices):
        raise InputError(
            f"{place(indices[0])}: {cells[indices[0]]!r} is ambiguous. Remove thousands "
            f'separators, or set data.decimal = "{expected}" if that is the decimal mark.'
        )
