"""Decides whether lines such as 1,5 or 1 234.5 hold one number each, or several."""

import re
from pathlib import Path

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.tables.cells import is_number
from parallel_repcnld.inputs.tables.numerals import has_thousands, narrow, numeral
from parallel_repcnld.inputs.tables.rows import Row

_SEPARATE = "Write decimal points, no thousands separators, and a space after each separating comma"


def is_one_column(
    path: Path, rows: list[Row], header: Row | None, column_count: int | None, decimal: str | None
) -> bool:
    """Whether the rows were split inside their numbers. Refuses where that cannot be told."""
    split = [row for row in rows if row.width > 1]
    if not split:
        return False
    if header:
        return header.width == 1 and all(is_number(row.text.strip()) for row in split)
    if len(rows) == 1:
        _check_lone_row(path, rows[0])
    if not all(is_number(row.text.strip()) for row in rows):
        return False
    numbers = [numeral(row.text.strip()) or "" for row in split]
    is_grouped = all(map(has_thousands, numbers))
    if column_count and (len(rows) > 1 or column_count > 1 or not (is_grouped or decimal)):
        return column_count == 1 and (decimal != "." or is_grouped)
    # Among lines of one number, 1,234.5 is no pair.
    if len(split) < len(rows) and is_grouped and all(map(_has_fraction, numbers)):
        return True
    spaced = [" " in number or "'" in number for number in numbers]
    if any(spaced) and not all(spaced) and all("," in number for number in numbers):
        return True
    if decimal or any(row.width > 2 for row in split) or not any("," in each for each in numbers):
        return False
    if any(re.match(r"[+-]?0,0\d", number) for number in numbers):
        return True
    row = next(row for row in split if "," in narrow(row.text))
    raise InputError(
        f"{path} line {row.line}: {row.text.strip()[:40]!r} may be one number or two. {_SEPARATE}, "
        'or set data.decimal = "," or "." or data.columns, or add a header.'
    )


def _has_fraction(number: str) -> bool:
    return len(set(re.findall(r"[.,'’ ]", number))) > 1


def _check_lone_row(path: Path, row: Row) -> None:
    """Neither a header nor another row shows how many numbers a lone row holds."""
    text, cells = narrow(row.text.strip()), row.cells[: row.width]
    where = f"{path} line {row.line}: {text[:40]!r}"
    bracketed = [narrow(cell).startswith("(") for cell in cells]
    if " (" in text and bracketed == [False, True] * (len(cells) // 2) and ", (" not in text:
        raise InputError(
            f"{where} may hold uncertainties or negative numbers in brackets. Write a minus "
            "sign, or give uncertainties a column called sd."
        )
    pieces = [numeral(piece) for piece in re.split(r",\s+|\s\s+", text)]
    if 1 < len(pieces) < len(cells) and all(pieces):
        grouped = [piece for piece in pieces if piece and has_thousands(piece)]
        if any("," in piece and _has_fraction(piece) for piece in grouped):
            raise InputError(f"{where} may hold {len(pieces)} numbers or more. {_SEPARATE}.")
