"""Turns the text of cells into numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.numerals import decimal_marks, narrow, numeral, to_float
from parallel_repcnld.inputs.text import UNDECODED

SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?])(?=$|[\s,;])")

_MISSING = re.compile(r"(?i)[+-]?(?:nan|inf|infinity|∞)|n[/.]?[ad]\.?|null|none|missing|[-?*.—]+")
# Not "n.d.", "***" or a lone dash: too small to detect, too large to print, an accountant's zero.
_GAP = re.compile(r"(?i)|[+-]?nan|#?n[/.]?a\.?|<na>|#nv|null|none|missing|--+")
_MAX_NUMBER_LENGTH = 100
_MISTYPED_DIGITS = str.maketrans("OolI", "0011")


def is_number(cell: str) -> bool:
    return numeral(cell) is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(narrow(cell)) or SPREADSHEET_ERROR.match(cell))


def is_gap(cell: str) -> bool:
    """Whether the cell says that no reading was taken, and nothing about its size."""
    return _GAP.fullmatch(narrow(cell)) is not None


def resembles_number(cell: str) -> bool:
    """True also of a mistyped number such as O.5 or 0.5m, which must not pass for a title."""
    cell = narrow(cell[:_MAX_NUMBER_LENGTH])
    if is_number(cell.translate(_MISTYPED_DIGITS)):
        return True
    letters = sum(character.isalpha() for character in cell)
    digits = sum(character.isdigit() for character in cell)
    return digits >= max(letters, 1) or bool(re.match(r"\W*\d+[.,]\d", cell)) or is_missing(cell)


def parse_numbers(
    cells: Sequence[str], place: Callable[[int], str], decimal: str | None, separator: str | None
) -> Array:
    """The cells' numbers, which share one decimal mark. `place` says where a cell came from."""
    numbers = []
    for index, cell in enumerate(cells):
        if (number := numeral(cell)) is None:
            raise InputError(f"{place(index)}: {_complaint(cell)}")
        numbers.append(number)
    mark = _decimal_mark(numbers, place, decimal, separator)
    return np.array([to_float(number, mark) for number in numbers])


def _complaint(cell: str) -> str:
    if not cell:
        return "a cell is empty. Fill it in or delete the row."
    if is_missing(cell):
        return f"{cell[:40]!r} is not a finite number. Fill it in or delete the row."
    if UNDECODED in cell:
        return f"{cell[:40]!r} is not UTF-8. Save the file as UTF-8 or set data.encoding."
    return (
        f"{cell[:40]!r} is not a number. Write it as 1234.5, without units, or start the line "
        "with # if it is a remark."
    )


def _decimal_mark(
    numbers: Sequence[str], place: Callable[[int], str], decimal: str | None, separator: str | None
) -> str:
    showing: dict[str, list[int]] = {".": [], ",": [], ".,": []}
    for index, number in enumerate(numbers):
        if "." in number or "," in number:
            showing[decimal_marks(number)].append(index)
    mark = decimal or max(".,", key=lambda mark: len(showing[mark]))
    other = "," if mark == "." else "."
    if strays := showing[other]:
        source = "data.decimal is" if decimal else "other numbers have the decimal mark"
        raise InputError(
            f"{place(strays[0])}: found {numbers[strays[0]][:40]!r}, but {source} {mark!r}. "
            "Use one decimal mark."
        )
    # Beside 0.5, 1,234 may be a slip of the decimal mark. Beside 1,234.5 it is not.
    if decimal or any(other in numbers[index] for index in showing[mark]):
        return mark
    # Semicolons come from the locales where a point groups thousands.
    is_known = bool(showing[mark]) or separator != ";"
    for index in showing[".,"]:
        if other in numbers[index] or not is_known:
            raise InputError(
                f"{place(index)}: {numbers[index]!r} is ambiguous. Use one decimal mark and no "
                'thousands separators, or set data.decimal to the decimal mark, "." or ",".'
            )
    return mark
